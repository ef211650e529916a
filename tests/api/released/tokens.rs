//! Tokens, and what clients authenticate with.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use josekit::jwk::Jwk;
use josekit::jws::{self, ES256, JwsHeader};

use super::*;

async fn introspect(app: &App, token: &str) -> Value {
    app.post("/introspect", &[("token", token)]).await.json()
}

#[tokio::test]
async fn peoples_tokens_work_and_refresh_to_the_same_claims() {
    on_each(async |upgraded| {
        for (name, tokens) in upgraded.each("/tokens") {
            let (app, access) = (upgraded.holder_of(tokens), text(tokens, "access_token"));
            assert_eq!(
                app.userinfo(access).await.text("sub"),
                text(&claims_of(text(tokens, "id_token")), "sub"),
                "{name}"
            );
            if app.secret.is_some() {
                assert_eq!(introspect(&app, access).await["active"], true, "{name}");
            }
            let renewed = app.refresh(text(tokens, "refresh_token")).await;
            assert_eq!(renewed.status, 200, "{name}: {renewed:?}");
            for kind in ["access_token", "id_token"] {
                let (now, then) = (claims_of(&renewed.text(kind)), claims_of(text(tokens, kind)));
                for claim in ["iss", "sub", "aud", "scope", "acr", "amr", "auth_time", "sid", "roles", "cost_center"] {
                    assert_eq!(now[claim], then[claim], "{claim} in the {kind} of {name}");
                }
            }
            assert_eq!(app.userinfo(&renewed.text("access_token")).await.status, 200, "{name}");
        }
    })
    .await;
}

#[tokio::test]
async fn tokens_open_the_apis_that_they_did_and_no_others() {
    on_each(async |upgraded| {
        for (token, route, status) in [
            ("/tokens/online/access_token", "/v1/me", 200),
            ("/tokens/online/access_token", "/v1/admin/users", 403),
            ("/tokens/admin/access_token", "/v1/admin/clients", 200),
            ("/tokens/help_desk/access_token", "/v1/admin/users", 200),
            ("/tokens/help_desk/access_token", "/v1/admin/clients", 403),
            ("/tokens/other_tenant/access_token", "/userinfo", 401),
            ("/machine_tokens/declared", "/v1/admin/clients", 200),
            ("/machine_tokens/automation", "/v1/admin/clients", 200),
            ("/machine_tokens/before_rotation", "/v1/admin/clients", 200),
            ("/scim_token", "/scim/v2/Users", 200),
        ] {
            assert_eq!(upgraded.get(route, upgraded.text(token)).await.status, status, "{token} at {route}");
        }
        for token in ["/tokens/online/access_token", "/machine_tokens/self_registered", "/machine_tokens/workload"] {
            let question = upgraded.request(Method::GET, "/forward-auth", upgraded.text(token));
            let reply = send(question.header("x-original-url", upgraded.text("/forward_auth/url"))).await;
            assert_eq!(reply.header("remote-user"), claims_of(upgraded.text(token))["sub"], "{token}: {reply:?}");
        }
    })
    .await;
}

#[tokio::test]
async fn the_json_apis_tokens_work_and_refresh() {
    on_each(async |upgraded| {
        for (user, tokens) in upgraded.each("/json_api") {
            assert_eq!(upgraded.get("/v1/me", text(tokens, "access_token")).await.text("id"), *user);
            assert_eq!(
                subject(&upgraded.auth("refresh", json!({ "refresh_token": tokens["refresh_token"] })).await),
                *user
            );
        }
    })
    .await;
}

#[tokio::test]
async fn an_exchanged_token_works_and_its_subject_can_be_exchanged_again() {
    on_each(async |upgraded| {
        let shop = upgraded.app("shop");
        let described = introspect(&shop, upgraded.text("/exchanged")).await;
        assert_eq!((&described["active"], &described["sub"]), (&json!(true), &json!("ada")));
        let exchange = [
            ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange"),
            ("subject_token_type", "urn:ietf:params:oauth:token-type:access_token"),
            ("subject_token", upgraded.text("/tokens/online/access_token")),
            ("audience", "billing"),
        ];
        assert_eq!(subject(&shop.token(&exchange).await), "ada");
    })
    .await;
}

/// A DPoP proof by the kept key.
fn proof(upgraded: &Upgraded, method: &str, route: &str, token: Option<&str>) -> String {
    let key = Jwk::from_map(upgraded.each("/key").clone()).unwrap();
    let mut header = JwsHeader::new();
    header.set_token_type("dpop+jwt");
    header.set_jwk(key.to_public_key().unwrap());
    let mut claims =
        json!({ "jti": route, "htm": method, "htu": format!("{ISSUER}{route}"), "iat": upgraded.server.clock.now() });
    if let Some(token) = token {
        claims["ath"] = json!(URL_SAFE_NO_PAD.encode(openssl::sha::sha256(token.as_bytes())));
    }
    jws::serialize_compact(claims.to_string().as_bytes(), &header, &ES256.signer_from_jwk(&key).unwrap()).unwrap()
}

#[tokio::test]
async fn bound_tokens_work_with_their_key_and_not_without() {
    on_each(async |upgraded| {
        let (access, refresh) = (upgraded.text("/dpop/access_token"), upgraded.text("/dpop/refresh_token"));
        assert_eq!(upgraded.get("/userinfo", access).await.status, 401);
        let request = http().get(upgraded.url("/userinfo")).header("authorization", format!("DPoP {access}"));
        assert_eq!(
            send(request.header("dpop", proof(upgraded, "GET", "/userinfo", Some(access)))).await.text("sub"),
            "ada"
        );

        assert_eq!(upgraded.app("spa").refresh(refresh).await.status, 400);
        let form = [("grant_type", "refresh_token"), ("refresh_token", refresh), ("client_id", "spa")];
        let request = http().post(upgraded.url("/token")).header("dpop", proof(upgraded, "POST", "/token", None));
        assert_eq!(send(request.form(&form)).await.text("token_type"), "DPoP");
    })
    .await;
}

#[tokio::test]
async fn clients_authenticate_and_manage_their_registrations() {
    on_each(async |upgraded| {
        let registered = upgraded.app(upgraded.text("/registrations/token/client_id"));
        // The last has the secret from before the rotation.
        for (app, scope) in [
            (registered, "reports.read"),
            (upgraded.app_at("/t/acme", "acme-admin"), "doorward:admin"),
            (upgraded.app("rotated"), "doorward:admin"),
            (upgraded.server.app("rotated"), "doorward:admin"),
        ] {
            assert_eq!(app.token(&[("grant_type", "client_credentials")]).await.text("scope"), scope);
        }
        for registration in upgraded.each("/registrations").values() {
            let (uri, token) =
                (text(registration, "registration_client_uri"), text(registration, "registration_access_token"));
            let read = upgraded.get(uri, token).await.json();
            assert_eq!((&read["grant_types"], &read["scope"]), (&registration["grant_types"], &registration["scope"]));
        }
    })
    .await;
}

#[tokio::test]
async fn what_was_dead_stays_dead() {
    on_each(async |upgraded| {
        let web = upgraded.app("web");
        assert_eq!(web.userinfo(upgraded.text("/dead/access_token")).await.status, 401);
        web.refresh(upgraded.text("/dead/refresh_token")).await.assert_error(400, "invalid_grant");
        web.redeem(upgraded.text("/dead/code"), &[]).await.assert_error(400, "invalid_grant");
        let grant = ("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer");
        let replayed = upgraded.app("deploy").token(&[grant, ("assertion", upgraded.text("/dead/assertion"))]).await;
        replayed.assert_error(400, "invalid_grant");

        upgraded.login("locked", PASSWORD).await.assert_error(401, "invalid_credentials");
        for user in upgraded.each("/dead/tokens").keys() {
            upgraded.login(user, PASSWORD).await.assert_error(401, "invalid_credentials");
        }
        // Their tokens do not come back with them.
        upgraded.as_admin(Method::POST, "/users/deleted/restore", json!({})).await;
        upgraded.as_admin(Method::POST, "/users/disabled/enable", json!({})).await;
        upgraded.as_admin(Method::POST, "/users", json!({ "id": "erased", "username": "namesake" })).await;
        for (user, tokens) in upgraded.each("/dead/tokens") {
            assert_eq!(web.userinfo(text(tokens, "access_token")).await.status, 401, "{user}");
            web.refresh(text(tokens, "refresh_token")).await.assert_error(400, "invalid_grant");
        }
    })
    .await;
}
