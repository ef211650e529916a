//! What one request may cost, and that sharing work between its questions changes no answer.

use serde_json::{Value, json};

use super::{Api, assert_invalid, question, start, succeeded};

fn arrays() -> Value {
    json!({ "big": vec![[0]; 8000] })
}

async fn add_rule(api: &Api, id: &str, condition: &str) {
    let cedar = format!("permit(principal, action == Action::\"{id}\", resource) when {{ {condition} }};");
    api.create("policies", json!({ "id": id, "cedar": cedar })).await;
}

/// Ada asks for `action`, with `arrays` wherever there is room for them.
fn large_question(action: &str) -> Value {
    let mut request = question("ada", action, "doc/1");
    for part in ["subject", "action", "resource"] {
        request[part]["properties"] = arrays();
    }
    request["context"] = arrays();
    request
}

async fn decisions(api: &Api, mut request: Value, items: Vec<Value>) -> Vec<bool> {
    request["evaluations"] = items.into();
    let reply = succeeded(api.access("evaluations", request).await).json();
    reply["evaluations"].as_array().unwrap().iter().map(|one| one["decision"].as_bool().unwrap()).collect()
}

/// Building any of these defaults for each item would pass the limit on work.
#[tokio::test]
async fn a_full_batch_builds_its_defaults_once() {
    let (_server, api) = start("").await;
    add_rule(&api, "read", "principal has big && action has big && resource has big && context has big").await;
    add_rule(&api, "compare", "principal.big == action.big && resource.big == context.big").await;
    let own_action = json!({ "action": { "name": "read", "properties": { "big": 1 } } });
    let own_context = json!({ "context": { "big": 1 } });
    for (action, item) in [("read", own_action), ("read", own_context), ("compare", json!({}))] {
        assert_eq!(decisions(&api, large_question(action), vec![item; 1000]).await, [true; 1000]);
    }
}

#[tokio::test]
async fn properties_that_no_rule_reads_cost_a_batch_nothing_more() {
    let (_server, api) = start("").await;
    add_rule(&api, "read", "resource == doc::\"7\"").await;
    let items = (0..1000).map(|id| json!({ "resource": { "id": id.to_string() } })).collect();
    assert_eq!(decisions(&api, large_question("read"), items).await, Vec::from_iter((0..1000).map(|id| id == 7)));
}

#[tokio::test]
async fn an_item_never_gets_what_was_built_for_another() {
    let (_server, api) = start("").await;
    add_rule(&api, "read", r#"principal.on && action["\u{6f}n"] && resource.on && context == { on: true }"#).await;
    let (on, off) = (json!({ "on": true }), json!({ "on": false }));
    let mut request = question("ada", "read", "doc/1");
    let mut items = vec![json!({ "context": { "on": true, "unnamed": 1 } }), json!({})];
    for part in ["subject", "action", "resource"] {
        request[part]["properties"] = on.clone();
        items.extend([json!({ part: { "properties": off } }), json!({})]);
    }
    request["context"] = on;
    assert_eq!(decisions(&api, request, items).await, [false, true].repeat(4));
}

#[tokio::test]
async fn a_request_that_needs_too_much_work_is_refused_and_never_half_answered() {
    let (_server, api) = start("").await;
    add_rule(&api, "read", "resource has big").await;
    let mut batch = large_question("read");
    batch["evaluations"] = (0..1000).map(|id| json!({ "resource": { "id": id.to_string() } })).collect();
    assert_invalid(&api.access("evaluations", batch).await, "evaluations", "more work than one request may take");

    let pattern = format!("context.text like \"*{}b\"", "a".repeat(15_000));
    let cedar = format!("forbid(principal, action, resource) when {{ {pattern} }};");
    for id in ["one", "two"] {
        api.create("policies", json!({ "id": id, "cedar": cedar })).await;
    }
    let mut single = large_question("read");

    single["context"] = json!({ "text": "short" });
    assert_eq!(api.decision(single.clone()).await["decision"], true);
    single["context"] = json!({ "text": "a".repeat(32_000) });
    let reply = api.access("evaluation", single).await;
    assert!(reply.status == 400 && reply.text("detail").contains("more work"), "{reply:?}");
}

#[tokio::test]
async fn a_costly_search_gives_short_pages_that_add_up_to_the_whole() {
    let (_server, api) = start("").await;
    add_rule(&api, "read", "principal has big && resource has big").await;
    let mut users = vec!["ada".to_owned()];
    for id in ["u1", "u2", "u3", "u4", "u5"] {
        api.create("users", json!({ "id": id, "username": id })).await;
        api.create("resources", json!({ "resource_type": "doc", "resource_id": id })).await;
        users.push(id.to_owned());
    }
    for (sought, all) in [("subject", &users[..]), ("resource", &users[1..])] {
        let first = api.access(&format!("search/{sought}"), large_question("read")).await.json();
        assert!((1..5).contains(&first["results"].as_array().unwrap().len()), "{first}");
        assert_eq!(api.search(sought, large_question("read")).await, all);
    }
}

#[tokio::test]
async fn a_tenants_rules_have_a_total_size_and_can_always_shrink() {
    let (_server, api) = start("").await;
    let full = format!("{:16384}", "permit(principal, action, resource);");
    for id in 0..64 {
        api.create("policies", json!({ "id": id.to_string(), "cedar": full })).await;
    }

    assert_invalid(&api.post("policies", json!({ "id": "more", "cedar": full })).await, "cedar", "1 MiB together");
    api.change("policies/0", json!({ "cedar": full.trim() })).await;
}

#[tokio::test]
async fn a_listing_of_very_large_entries_has_short_pages_and_misses_none() {
    let (_server, api) = start("").await;
    for id in 0..28 {
        api.create(
            "resources",
            json!({ "resource_type": "doc", "resource_id": id.to_string(), "properties": arrays() }),
        )
        .await;
    }
    let first = api.get("resources?limit=200").await;
    let rest = api.get(&format!("resources?limit=200&cursor={}", first["next_cursor"].as_str().unwrap())).await;
    assert_eq!([&first, &rest].map(|page| page["items"].as_array().unwrap().len()), [26, 2]);
    assert!(rest.get("next_cursor").is_none());
}

#[tokio::test]
async fn rules_at_their_limit_stand_in_the_way_of_no_deletion() {
    let rule = |n| {
        format!(
            "[[policies]]\nid = \"p{n}\"\ncedar = 'permit(principal in Role::\"r\", action, resource); //{}'\n",
            "x".repeat(16_000)
        )
    };
    let (_server, api) = super::start(&(0..66).map(rule).collect::<String>()).await;
    assert_eq!(
        api.post("policies", json!({ "id": "more", "cedar": "permit(principal, action, resource);" })).await.status,
        400
    );
    api.create("roles", json!({ "name": "r" })).await;
    assert_eq!(api.delete("roles/r").await.status, 204);
}

#[tokio::test]
async fn a_rule_that_a_deletion_made_longer_can_still_be_edited() {
    let (_server, api) = super::start("").await;
    let rule = |names: String| format!("permit(principal, action, resource) when {{ principal in [{names}] }};");
    api.create("roles", json!({ "name": "r" })).await;
    api.create("policies", json!({ "id": "long", "cedar": rule([r#"Role::"r""#; 1600].join(",")) })).await;
    assert_eq!(api.delete("roles/r").await.status, 204);
    api.change("policies/long", json!({ "description": "Edited" })).await;
    let only_marks = rule(format!(r#"Role::"{}""#, r"\t(deleted)".repeat(5000)));
    assert_eq!(api.patch("policies/long", json!({ "cedar": only_marks })).await.status, 400);
}
