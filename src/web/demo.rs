//! The sample app of `serve --demo`: a relying party that calls the real endpoints over HTTP and
//! verifies what it gets with the openidconnect crate.

use actix_web::web::{self, ServiceConfig};
use askama::Template;
use openidconnect::core::{CoreAuthenticationFlow, CoreClient, CoreProviderMetadata, CoreUserInfoClaims};
use openidconnect::{
    AuthorizationCode, ClientId, CsrfToken, EndpointMaybeSet, EndpointNotSet, EndpointSet, IssuerUrl, Nonce,
    OAuth2TokenResponse, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, Scope, TokenResponse,
};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::page::{self, Page};
use super::visit::{Visit, redirect_to};
use super::{Reply, no_such_route};
use crate::config::{Config, Declared, ServerOptions, Span};
use crate::context::Cx;
use crate::directory::entitlements::ADMIN_ROLE;
use crate::error::{Error, Refusal, Result};
use crate::outbound::ChosenBy;
use crate::{crypto, json};

const CLIENT_ID: &str = "sample-app";
const EMAIL: &str = "ada@example.com";
const COOKIE: &str = "sample_app";

/// Holds the throwaway data, which goes when this is dropped.
pub struct Demo {
    password: String,
    _folder: TempDir,
}

impl Demo {
    /// Keeps only where to listen and how to log: the environment may name a real database.
    pub fn configure(config: &mut Config) -> Result<Self> {
        let folder = TempDir::with_prefix("doorward-demo-").map_err(Error::internal)?;
        let server = ServerOptions {
            listen: config.server.listen.clone(),
            log: config.server.log.clone(),
            data_dir: folder.path().to_owned(),
            ..ServerOptions::default()
        };
        let issuer = server.base_issuer()?;
        let password = [(); 3].map(|()| crypto::random_readable(5)).join("-");
        let client = json!({
            "client_id": CLIENT_ID,
            "client_name": "Sample app",
            "token_endpoint_auth_method": "none",
            "redirect_uris": [format!("{}/demo/callback", issuer.as_str())],
            "post_logout_redirect_uris": [format!("{}/demo", issuer.as_str())],
            "skip_consent": true,
        });
        let user = json!({ "email": EMAIL, "email_verified": true, "name": "Ada Example", "password": password, "roles": [ADMIN_ROLE] });
        let declare = |collection, fields| {
            Ok::<_, Error>(Declared { collection, path: format!("{collection}[0]"), fields: json::parse(fields)? })
        };
        *config = Config {
            server,
            declared: vec![declare("clients", client)?, declare("users", user)?],
            demo: true,
            ..Config::default()
        };
        config.settings.signup.enabled = true;
        Ok(Self { password, _folder: folder })
    }

    pub fn welcome(&self, cx: &Cx) -> String {
        let (app, console, password) = (cx.tenant.url("/demo"), cx.tenant.url("/admin"), &self.password);
        format!(
            "\nDoorward is running as a demo. Nothing is kept when it stops, and mail is printed here.\n\n  \
             Sample app:  {app}\n  Email:       {EMAIL}\n  Password:    {password}\n  Console:     {console}\n"
        )
    }
}

pub fn routes(config: &mut ServiceConfig) {
    config
        .service(web::resource("/demo").get(home))
        .service(web::resource("/demo/sign-in").get(sign_in))
        .service(web::resource("/demo/callback").get(callback));
}

#[derive(Template)]
#[template(path = "demo.html")]
struct DemoPage {
    page: Page,
    claims: Vec<(String, String)>,
    id_token: String,
    home: String,
}

fn show(visit: &Visit, claims: Vec<(String, String)>, id_token: String) -> Reply {
    let mut page = visit.page_for("login.title", None, &["en".to_owned()]);
    page.title = if claims.is_empty() { "Try a sign-in" } else { "You are signed in" }.to_owned();
    page.brand.name = Some("Sample app".to_owned());
    page::show(&DemoPage { page, claims, id_token, home: visit.cx.tenant.url("/demo") })
}

fn demo_only(visit: &Visit) -> Result<&Cx> {
    Some(&visit.cx).filter(|cx| cx.config.demo && cx.tenant.is_default()).ok_or_else(no_such_route)
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Refusal::new("invalid_request", format!("the sample app could not finish: {cause}"))
        .fix("Start again at /demo.")
        .into()
}

type Client =
    CoreClient<EndpointSet, EndpointNotSet, EndpointNotSet, EndpointNotSet, EndpointMaybeSet, EndpointMaybeSet>;

async fn discover(cx: &Cx) -> Result<Client> {
    let issuer = IssuerUrl::new(cx.tenant.url("")).map_err(failed)?;
    let metadata = CoreProviderMetadata::discover_async(issuer, &|request| cx.outbound.call(ChosenBy::Admin, request))
        .await
        .map_err(failed)?;
    let callback = RedirectUrl::new(cx.tenant.url("/demo/callback")).map_err(failed)?;
    Ok(CoreClient::from_provider_metadata(metadata, ClientId::new(CLIENT_ID.to_owned()), None)
        .set_redirect_uri(callback))
}

async fn home(visit: Visit) -> Reply {
    demo_only(&visit)?;
    show(&visit, Vec::new(), String::new())
}

async fn sign_in(visit: Visit) -> Reply {
    let cx = demo_only(&visit)?;
    let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
    let (url, state, nonce) = discover(cx)
        .await?
        .authorize_url(CoreAuthenticationFlow::AuthorizationCode, CsrfToken::new_random, Nonce::new_random)
        .add_scopes(["email", "profile"].map(|name| Scope::new(name.to_owned())))
        .set_pkce_challenge(challenge)
        .url();
    visit.set_cookie(COOKIE, &cx.seal(COOKIE, state.secret(), &(nonce, verifier))?, Span::hours(24));
    Ok(redirect_to(url.as_str()))
}

async fn callback(visit: Visit) -> Reply {
    let (cx, query) = (demo_only(&visit)?, visit.query());
    // The cookie opens only under the state that it was sealed for, and goes once used.
    let kept = visit
        .cookie(COOKIE)
        .and_then(|sealed| cx.open::<(Nonce, PkceCodeVerifier)>(COOKIE, query.text("state"), &sealed).ok());
    let Some((nonce, verifier)) = kept else { return Ok(visit.redirect("/demo")) };
    visit.clear_cookie(COOKIE);
    let code = AuthorizationCode::new(query.owned("code").ok_or_else(|| failed("the sign-in was refused"))?);
    let (client, http) = (discover(cx).await?, |request| cx.outbound.call(ChosenBy::Admin, request));
    let tokens = client
        .exchange_code(code)
        .map_err(failed)?
        .set_pkce_verifier(verifier)
        .request_async(&http)
        .await
        .map_err(failed)?;
    let id_token = tokens.id_token().ok_or_else(|| failed("there was no ID token"))?;
    let verified = id_token.claims(&client.id_token_verifier(), &nonce).map_err(failed)?;
    let request = client.user_info(tokens.access_token().clone(), Some(verified.subject().clone())).map_err(failed)?;
    let userinfo: CoreUserInfoClaims = request.request_async(&http).await.map_err(failed)?;

    let mut claims = serde_json::to_value(userinfo)?;
    json::merge(&mut claims, &serde_json::to_value(verified)?);
    let row = |(name, value): (String, Value)| (name, value.as_str().map_or_else(|| value.to_string(), str::to_owned));
    show(&visit, json::parse::<json::Object>(claims)?.into_iter().map(row).collect(), id_token.to_string())
}
