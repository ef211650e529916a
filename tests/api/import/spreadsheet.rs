use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use serde_json::json;

use super::*;

const CLEAN: &str =
    "id,email,name,disabled,roles\nu1,jose@example.com,José Müller,false,\"a,b\"\nu2,zoe@example.com,Zoë,true,\n";

fn utf16(text: &str, mark: &[u8]) -> Vec<u8> {
    mark.iter().copied().chain(text.encode_utf16().flat_map(u16::to_le_bytes)).collect()
}

#[tokio::test]
async fn a_file_gives_the_same_users_however_it_was_saved() {
    let server = TestServer::start("").await;
    let excel = "sep=;\r\nStaff list;;\r\n\r\nUser ID;E-Mail Address;Full Name;Active;Roles;\r\nu1; jose@example.com ;José Müller;WAHR;a|b;\r\n;;;;\r\nu2;zoe@example.com;Zoë;no\r\n";
    let forms = [
        CLEAN.into(),
        format!("\u{FEFF}{}\u{1A}", CLEAN.replace('\n', "\r")).into(),
        utf16(CLEAN, &[0xFF, 0xFE]),
        utf16(&excel.replace(';', "\t"), &[]),
        encoding_rs::WINDOWS_1252.encode(excel).0.into_owned(),
    ];
    for (number, bytes) in forms.iter().enumerate() {
        let tenant = format!("t{number}");
        write(&server, "users.csv", bytes);
        cli(&server, &["import", "csv", "users.csv", "--tenant", &tenant]).unwrap();
        let found = cli(&server, &["user", "list", "--tenant", &tenant]).unwrap();
        let expected = json!([
            { "id": "u1", "email": "jose@example.com", "email_verified": false, "name": "José Müller", "roles": ["a", "b"] },
            { "id": "u2", "email": "zoe@example.com", "email_verified": false, "name": "Zoë", "disabled": true },
        ]);
        assert_eq!(found, expected, "form {number}");
    }
}

#[tokio::test]
async fn an_ambiguous_or_damaged_file_is_refused_whole_with_its_place() {
    let server = TestServer::start("").await;
    let russian = encoding_rs::WINDOWS_1251.encode("email,name\na@example.com,A\nb@example.com,Борис\n").0.into_owned();
    for (bytes, cause) in [
        (&russian[..], "line 3 does not read as Windows-1252"),
        (b"email,mail\na@example.com,b@example.com", "row 1: `email` and `mail`"),
        (b"a@example.com,Ada\n", "heading such as email"),
        (b"email,name\na@example.com,A\nb@example.com,\"B\nc@example.com,C\n", "row 3: a quotation mark"),
        (b"PK\x03\x04", "workbook"),
        (b"email\n", "nothing to import"),
    ] {
        write(&server, "users.csv", bytes);
        let message = cli(&server, &["import", "csv", "users.csv"]).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(server.sql("SELECT id FROM users").await, ["ada"]);
    write(&server, "users.csv", russian);
    import(&server, &["csv", "users.csv", "--encoding", "windows-1251"]).await;
    assert_eq!(server.sql("SELECT name FROM users WHERE email = 'b@example.com'").await, ["Борис"]);
}

#[tokio::test]
async fn old_passwords_sign_in_and_are_then_rehashed() {
    let server = TestServer::start("").await;
    let hashes = [
        BCRYPT,
        "pbkdf2_sha256$100$seasalt$YIOeIESlan/xfRGpqiCRdjjBEbxPJtEDn6VoZCfhLrA=",
        "AQAAAAIAAABkAAAAEHNpeHRlZW4gYnl0ZSBzYWxp64o0FtlZRAr8Pyqa4WthO/VUwhqSNFoAMuJnHYRp4Q==",
        OLD_PASSWORD,
    ];
    let rows: String = hashes.iter().enumerate().map(|(at, hash)| format!("u{at},user{at},{hash}\n")).collect();
    // NFKC would turn the ligature into two letters, which the other system did not.
    let ligature = bcrypt::hash("ﬁsh", 4).unwrap();
    let md5 = "5f4dcc3b5aa765d61d8327deb882cf99";
    write(&server, "users.csv", format!("id,username,password\n{rows}fish,fish,{ligature}\nmd5,md5,{md5}\n"));
    let report = import(&server, &["csv", "users.csv"]).await;
    assert_noted(&report, "row 7", "password was left out");
    assert_eq!(enter(&server, &server.app("web"), "md5", md5).await.param("code"), None);
    assert_eq!(enter(&server, &server.app("web"), "user0", "letmein").await.param("code"), None);
    for _ in 0..2 {
        for at in 0..hashes.len() {
            assert_eq!(sub(&server, &format!("user{at}"), OLD_PASSWORD).await, format!("u{at}"));
        }
        assert_eq!(sub(&server, "fish", "ﬁsh").await, "fish");
    }
    let stored = server.sql("SELECT password FROM users WHERE password IS NOT NULL").await;
    assert!(stored.len() == 6 && stored.iter().all(|hash| hash.starts_with("$argon2id$")));
}

#[tokio::test]
async fn each_bad_row_is_reported_and_nobody_becomes_an_admin() {
    let config =
        "[[roles]]\nname = \"boss\"\ninherits = [\"doorward-admin\"]\n[[groups]]\nname = \"ops\"\nroles = [\"boss\"]";
    let server = TestServer::start(config).await;
    let text = "id,email,phone,disabled,roles,groups,shoe size,attributes.team
a,a@example.com,0123,,boss;doorward-admin;staff,ops,44,blue
b,A@Example.com,,
c,ADA@example.com,,
web,d@example.com,,
e,not an address,,
f,f@example.com,,maybe
1.2E+15,g@example.com
h,h@example.com,,,,,,,extra
ada,other@example.com,,
i,i@example.com";
    write(&server, "users.csv", text);
    let report = import(&server, &["csv", "users.csv"]).await;
    assert_eq!(report["counts"]["users"], json!({ "imported": 1, "already_here": 0, "skipped": 9 }));
    for (subject, reason) in [
        ("shoe size", "unknown column"),
        ("row 2", "phone was left out"),
        ("role `boss`", "admin rights"),
        ("group `ops`", "admin rights"),
        ("row 2", "`doorward-admin` was not given"),
        ("row 3", "earlier user in the export has the same email"),
        ("row 4", "another user here has the same email"),
        ("row 5", "a client has the same id"),
        ("row 6", "must be an email address"),
        ("row 7", "neither true nor false"),
        ("row 8", "rounded"),
        ("row 9", "under no heading"),
        ("row 10", "has another email"),
        ("row 11", "the row ends before"),
    ] {
        assert_noted(&report, subject, reason);
    }
    assert_eq!(server.sql("SELECT name FROM assignments").await, ["staff"]);
    assert_eq!(cli(&server, &["user", "show", "a"]).unwrap()["attributes"], json!({ "team": "blue" }));
}

#[tokio::test]
async fn nobody_joins_a_group_that_the_file_will_make_admins_again() {
    let server = TestServer::start("[[groups]]\nname = \"ops\"\nroles = [\"doorward-admin\"]").await;
    cli(&server, &["group", "update", "ops", "roles=[]"]).unwrap();
    write(&server, "users.csv", "email,groups\na@example.com,ops");
    assert_noted(&import(&server, &["csv", "users.csv"]).await, "group `ops`", "admin rights");
}

#[tokio::test]
async fn a_run_that_was_cut_short_is_finished_by_the_next() {
    let server = TestServer::start("").await;
    let file =
        |count| (0..count).fold("email,roles\n".to_owned(), |text, at| text + &format!("u{at}@example.com,staff\n"));
    write(&server, "users.csv", file(45));
    import(&server, &["csv", "users.csv"]).await;
    write(&server, "users.csv", file(130));
    let report = import(&server, &["csv", "users.csv"]).await;
    assert_eq!(report["counts"]["users"], json!({ "imported": 85, "already_here": 45, "skipped": 0 }));
    assert_eq!(server.sql("SELECT user_id FROM assignments").await.len(), 130);
    let audited = server.sql("SELECT details FROM audit WHERE event = 'user.imported'").await.concat();
    assert!(server.sql("SELECT user_id FROM assignments").await.iter().all(|id| audited.contains(id)));
}

#[tokio::test]
async fn damaged_files_never_crash_the_import() {
    let server = TestServer::start("").await;
    let realm = super::keycloak::realm().to_string();
    let config = ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        cases: 24,
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let damage = (0..4_usize, any::<prop::sample::Index>(), 0..20_usize, prop::collection::vec(any::<u8>(), 0..4));
    let outcome = TestRunner::new(config).run(&damage, |(format, at, cut, added)| {
        let mut bytes = if format == 0 { CLEAN } else { realm.as_str() }.as_bytes().to_vec();
        let at = at.index(bytes.len());
        bytes.splice(at..bytes.len().min(at + cut), added);
        write(&server, "damaged", bytes);
        let output = server.cli(&["import", ["csv", "keycloak", "auth0", "firebase"][format], "damaged", "--dry-run"]);
        prop_assert!(matches!(output.status.code(), Some(0 | 1)), "{output:?}");
        Ok(())
    });
    outcome.unwrap();
}
