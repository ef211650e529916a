//! Sessions, factors, and sign-ins that were under way.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use josekit::jwk::Jwk;
use josekit::jwk::alg::ec::EcKeyPair;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;

use super::*;

#[tokio::test]
async fn session_cookies_work_at_apps_pages_and_the_console() {
    on_each(async |upgraded| {
        // `spa` needs the consent that was stored, and `payroll` a second factor or a remembered device.
        for (cookies, app, user) in [
            ("/cookies/ada", upgraded.app("spa"), "ada"),
            ("/cookies/remembered_device", upgraded.app("payroll"), "grace"),
            ("/cookies/acme", upgraded.app_at("/t/acme", "portal"), "ada"),
        ] {
            let code = upgraded.authorize_silently(&upgraded.browser(cookies), &app).await.code();
            assert_eq!(subject(&app.redeem(&code, &[]).await), user);
        }
        for (cookies, route) in
            [("/cookies/ada", "/account"), ("/cookies/upstream", "/t/acme/account"), ("/cookies/root", "/admin")]
        {
            let page = upgraded.visit(&upgraded.browser(cookies), route).await;
            assert_eq!((page.status, page.url.path()), (200, route));
        }
    })
    .await;
}

#[tokio::test]
async fn an_id_token_still_ends_its_session() {
    on_each(async |upgraded| {
        let browser = upgraded.browser("/cookies/ada");
        upgraded.visit(&browser, &format!("/logout?id_token_hint={}", upgraded.text("/tokens/online/id_token"))).await;
        let answer = upgraded.authorize_silently(&upgraded.browser("/cookies/ada"), &upgraded.app("web")).await;
        assert_eq!(answer.param("error").as_deref(), Some("login_required"));
        assert_eq!(subject(&upgraded.app("web").refresh(upgraded.text("/tokens/offline/refresh_token")).await), "ada");
    })
    .await;
}

#[tokio::test]
async fn a_remembered_device_skips_the_second_factor() {
    on_each(async |upgraded| {
        let (browser, payroll) = (upgraded.browser("/cookies/remembered_device"), upgraded.app("payroll"));
        browser.cookies.lock().unwrap().retain(|name, _| !name.ends_with("_session"));
        let page = upgraded.follow(&browser, browser.get(&payroll.authorize_url(&[])).await).await;
        let back = upgraded.submit(&browser, &page, &[("username", "grace@example.com"), ("password", PASSWORD)]).await;
        assert_eq!(claims_of(&payroll.redeem(&back.code(), &[]).await.text("id_token"))["amr"], json!(["pwd"]));
    })
    .await;
}

#[tokio::test]
async fn pages_left_open_lead_on_to_the_app() {
    on_each(async |upgraded| {
        // The release has seen the present time step's code.
        upgraded.server.advance(30);
        for (name, client) in [("login", "web"), ("second_factor", "web"), ("consent", "spa")] {
            let (form, browser) =
                (upgraded.kept(&format!("/forms/{name}")), upgraded.browser(&format!("/forms/{name}/cookies")));
            let mut fields: BTreeMap<String, String> = serde_json::from_value(form["fields"].clone()).unwrap();
            if let Some(code) = fields.get_mut("code") {
                *code = totp_code(&upgraded.server, upgraded.text("/factors/totp_seed"));
            }
            let sent = browser.send(http().post(upgraded.url(text(form, "action"))).form(&fields)).await;
            let code = upgraded.follow(&browser, sent).await.code();
            assert_eq!(upgraded.app(client).redeem(&code, &[]).await.status, 200, "{name}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_code_a_pushed_request_and_device_codes_yield_tokens() {
    on_each(async |upgraded| {
        let (web, ada) = (upgraded.app("web"), upgraded.browser("/cookies/ada"));
        assert_eq!(subject(&web.redeem(upgraded.text("/code"), &[]).await), "ada");
        let back = upgraded
            .visit(&ada, &format!("/authorize?client_id=web&request_uri={}", upgraded.text("/request_uri")))
            .await;
        assert_eq!(subject(&web.redeem(&back.code(), &[]).await), "ada");

        let approved = upgraded.poll("/approved_device").await;
        assert_eq!(subject(&upgraded.app("tv").refresh(&approved.text("refresh_token")).await), "ada");
        upgraded.poll("/pending_device").await.assert_error(400, "authorization_pending");
        let typed = [("user_code", upgraded.text("/pending_device/user_code"))];
        let consent = upgraded.submit(&ada, &upgraded.visit(&ada, "/device").await, &typed).await;
        upgraded.submit(&ada, &consent, &[]).await;
        upgraded.server.advance(5);
        assert_eq!(subject(&upgraded.poll("/pending_device").await), "ada");
    })
    .await;
}

#[tokio::test]
async fn a_forward_auth_pass_passes_and_a_ticket_buys_one() {
    on_each(async |upgraded| {
        let passed = upgraded.show_pass().await;
        assert_eq!(
            (passed.status, passed.header("remote-user"), passed.header("remote-groups")),
            (200, "ada", "staff")
        );
        let (browser, url) = (upgraded.browser("/forward_auth/ticket/cookies"), upgraded.text("/forward_auth/url"));
        assert_eq!(upgraded.show_ticket(&browser).await.header("location"), url);
        assert_eq!(upgraded.ask_gateway(&browser, url).await.header("remote-user"), "ada");
    })
    .await;
}

#[tokio::test]
async fn codes_that_were_sent_and_an_enrolment_that_was_begun_are_accepted() {
    on_each(async |upgraded| {
        assert_eq!(subject(&upgraded.auth("mfa/verify", upgraded.kept("/codes/second_factor").clone()).await), "frank");
        let erin = upgraded.auth("otp/verify", upgraded.kept("/codes/sign_in").clone()).await;
        assert_eq!(claims_of(&erin.text("id_token"))["email"], "erin@example.com");

        let code = totp_code(&upgraded.server, upgraded.text("/codes/enrolment/secret"));
        let answer = json!({ "ticket": upgraded.text("/codes/enrolment/ticket"), "code": code });
        upgraded.call(Method::POST, "/v1/me/factors/verify", upgraded.text("/json_api/bob/access_token"), answer).await;
    })
    .await;
}

#[tokio::test]
async fn passwords_and_their_history_hold() {
    on_each(async |upgraded| {
        for name in ["bobby", "sam@example.com", "+14155550123"] {
            assert_eq!(
                upgraded.auth("login", json!({ "email": name, "password": PASSWORD })).await.status,
                200,
                "{name}"
            );
        }
        let nils = json!({ "username": "nils", "password": PASSWORD });
        assert_eq!(
            send(http().post(upgraded.url("/t/north/v1/auth/login")).json(&nils)).await.json()["expires_in"],
            300
        );

        let present = upgraded.text("/changed_password");
        let erin = upgraded.login("erin", present).await.text("access_token");
        let change = async |password| {
            let body = json!({ "current_password": present, "password": password });
            send(upgraded.request(Method::POST, "/v1/me/password", &erin).json(&body)).await.status
        };
        assert_eq!((change(PASSWORD).await, change(NEW_PASSWORD).await), (400, 204));
    })
    .await;
}

/// What `navigator.credentials.get` would return for the kept passkey (WebAuthn 6.1).
fn assertion(upgraded: &Upgraded, challenge: &Value) -> Value {
    let key = EcKeyPair::from_jwk(&Jwk::from_map(upgraded.each("/key").clone()).unwrap()).unwrap();
    let key = PKey::private_key_from_der(&key.to_der_private_key()).unwrap();
    let client_data = json!({ "type": "webauthn.get", "challenge": challenge, "origin": ISSUER }).to_string();
    // The flags say present and verified, and the counter is 1.
    let data = [&openssl::sha::sha256(b"id.example.com")[..], &[5, 0, 0, 0, 1]].concat();
    let signed = [&data[..], &openssl::sha::sha256(client_data.as_bytes())].concat();
    let signature = Signer::new(MessageDigest::sha256(), &key).unwrap().sign_oneshot_to_vec(&signed).unwrap();
    let [data, client_data, signature] =
        [data, client_data.into_bytes(), signature].map(|part| URL_SAFE_NO_PAD.encode(part));
    let response = json!({ "authenticatorData": data, "clientDataJSON": client_data, "signature": signature });
    let id = upgraded.text("/factors/passkey_id");
    json!({ "id": id, "rawId": id, "type": "public-key", "response": response })
}

#[tokio::test]
async fn each_factor_is_asked_for_and_accepted() {
    on_each(async |upgraded| {
        let asked = upgraded.auth("passkey/request", json!({})).await.json();
        let answer =
            json!({ "ticket": asked["ticket"], "credential": assertion(upgraded, &asked["options"]["challenge"]) });
        assert_eq!(subject(&upgraded.auth("login", answer).await), "pat");

        let finish = async |half: Reply, code: &str| {
            subject(&upgraded.auth("mfa/verify", json!({ "mfa_token": half.text("mfa_token"), "code": code })).await)
        };
        assert_eq!(
            finish(upgraded.login("pat", PASSWORD).await, upgraded.text("/factors/recovery_codes/0")).await,
            "pat"
        );

        upgraded.server.advance(30);
        let code = totp_code(&upgraded.server, upgraded.text("/factors/totp_seed"));
        assert_eq!(finish(upgraded.login("desk", PASSWORD).await, &code).await, "desk");

        let half = upgraded.login("frank", PASSWORD).await;
        let letters = upgraded.mailbox.take(&upgraded.server);
        let letter = letters.iter().find(|letter| letter.to == "frank@example.com").unwrap();
        assert_eq!(finish(half, six_digits(&letter.text)).await, "frank");
    })
    .await;
}
