use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::TestRunner;

use super::*;

#[tokio::test]
async fn filters_and_pages_find_the_right_users() {
    let scim = Scim::start("").await;
    scim.server.advance(100);
    let emails =
        json!([{ "type": "work", "value": "bo@work.example" }, { "type": "home", "value": "bo@home.example" }]);
    scim.create("Users", json!({ "userName": "bo", "externalId": "X1", "emails": emails })).await;
    scim.create("Users", json!({ "userName": "cy", "title": "A \"B\" and (C)", "active": false })).await;
    let first = scim.get("Users/ada").await.json()["meta"]["created"].clone();
    for (filter, expected) in [
        ("USERNAME Eq \"BO\"", &["bo"][..]),
        ("externalId eq \"X1\"", &["bo"]),
        ("externalId eq \"x1\"", &[]),
        ("userName ne \"bo\"", &[ADA, "cy"]),
        ("title eq \"a \\\"b\\\" and (c)\"", &["cy"]),
        ("title pr or userName sw \"b\" and active eq true", &["bo", "cy"]),
        ("(title pr or userName sw \"b\") and active eq true", &["bo"]),
        ("not (emails pr)", &["cy"]),
        ("emails co \"home\"", &["bo"]),
        ("emails.type ne \"work\"", &["bo", "cy"]),
        ("emails[type eq \"work\" and value co \"home\"]", &[]),
        ("emails[type eq \"work\"].value ew \"@work.example\"", &["bo"]),
        (format!("meta.created gt {first}").as_str(), &["bo", "cy"]),
    ] {
        let reply = scim.filter("Users", filter).await;
        assert_eq!(reply.status, 200, "{filter}: {}", reply.body);
        assert_eq!(sorted(&reply.json()["Resources"], "userName"), expected, "{filter}");
    }
    for filter in ["title", "title eq", "title eq x", "nope pr", "password pr", "active gt true", &"(".repeat(2000)] {
        assert_refused(&scim.filter("Users", filter).await, 400, Some("invalidFilter"));
    }
    let ids = sorted(&scim.get("Users").await.json()["Resources"], "id");
    for filter in ["", "id+pr"] {
        let mut seen = Vec::new();
        for start in [0, 3, 5] {
            let page = scim.get(&format!("Users?startIndex={start}&count=2&filter={filter}")).await.json();
            assert_eq!(page["totalResults"], 3);
            seen.extend(sorted(&page["Resources"], "id"));
        }
        seen.sort();
        assert_eq!(seen, ids);
    }
}

#[tokio::test]
async fn any_filter_or_path_gets_an_answer_or_a_reason() {
    let scim = Scim::start("").await;
    let comparison = r#"(userName|id|active|emails|emails\[type pr\](\.value)?|name\.givenName|meta\.created) (pr|(eq|ne|co|gt) (null|true|"[a-zé]{0,2}"|"\\u0000"))"#;
    let noise = r#"(emails|name|type|not| and | or | pr| eq |[()\[\]".:\\ ]|\PC)"#;
    let pattern = format!(
        "{noise}{{0,6}}|{comparison}( (and|or) (not )?\\({comparison}\\)){{0,2}}{noise}?|emails\\[type eq \"w\"\\]{noise}?"
    );
    let (texts, mut runner) = (proptest::string::string_regex(&pattern).unwrap(), TestRunner::deterministic());
    let mut accepted = 0;
    for _ in 0..300 {
        let text = texts.new_tree(&mut runner).unwrap().current();
        let found = scim.send(Method::POST, "Users/.search", json!({ "filter": text })).await;
        assert!(matches!(found.status, 200 | 400), "{text:?}: {}", found.body);
        accepted += u32::from(found.status == 200);
        let patched = scim.try_patch("Users/ada", json!([{ "op": "add", "path": text, "value": "x" }])).await;
        assert!(matches!(patched.status, 200 | 400), "{text:?}: {}", patched.body);
    }
    assert!((10..290).contains(&accepted), "{accepted} of the filters were valid");
}

#[tokio::test]
async fn filters_that_compare_too_much_are_refused_and_change_nothing() {
    let scim = Scim::start("").await;
    let email = |n| json!({ "value": format!("{n}@example.com"), "display": "\u{FDFA}".repeat(1000) });
    let (path, _) =
        scim.create("Users", json!({ "userName": "bo", "emails": Value::from_iter((0..20).map(email)) })).await;
    let removal = json!({ "op": "remove", "path": "emails[display co \"z\" or value eq \"19@example.com\"]" });
    let reply = scim.try_patch(&path, vec![removal.clone(); 100].into()).await;
    assert_eq!((reply.status, reply.text("scimType").as_str()), (400, "tooMany"));
    assert_eq!(scim.get(&path).await.json()["emails"].as_array().unwrap().len(), 20);
    assert_eq!(scim.patch(&path, json!([removal])).await["emails"].as_array().unwrap().len(), 19);
}
