//! Sign-ins in progress. Each request has its own, so tabs never disturb one another.

pub use super::authorization::Authorization;

use serde::{Deserialize, Serialize};

use super::Origin;
use crate::config::Span;
use crate::context::Cx;
use crate::crypto;
use crate::db::args;
use crate::error::Result;

const PURPOSE: &str = "flow";

/// A login page left open overnight still works.
const LIFETIME: Span = Span::hours(24);

/// A finished flow lingers for the second request of a double click.
const AFTERLIFE: Span = Span::seconds(10);

#[derive(Clone, Serialize, Deserialize)]
pub struct Flow {
    /// Appears in URLs, and is worthless without the browser's cookie.
    pub id: String,
    browser_hash: String,
    pub created_at: i64,
    /// The scheme and host that the first request came to, to explain a lost cookie.
    pub arrived_at: String,
    pub goal: Goal,
    pub demands: Demands,
    pub progress: Progress,
    /// The device's cookie in the present request. Without it the device counts as new.
    #[serde(skip)]
    pub device: Option<String>,
}

/// What happens once the person is signed in.
#[derive(Clone, Serialize, Deserialize)]
pub enum Goal {
    Authorize(Box<Authorization>),
    Device {
        code_hash: String,
        user_code: String,
        /// The audiences that the device named.
        #[serde(default)]
        resources: Vec<String>,
    },
    /// Go to one of our own routes, with its query.
    Visit(String),
    /// Answer a call to the JSON sign-in API.
    Tokens,
}

/// What the request asks of the sign-in.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Demands {
    pub client_id: Option<String>,
    /// The services behind a gateway that the person is on their way to.
    pub services: Vec<String>,
    /// What tokens will be issued for.
    pub scope: String,
    /// `scope`, and the scopes behind any single claims asked for.
    pub consent_scope: String,
    /// `prompt=none`: any step that needs a page is an error.
    pub silent: bool,
    /// `prompt=login`: only a sign-in made in this flow will do.
    pub fresh_sign_in: bool,
    pub max_age: Option<i64>,
    pub select_account: bool,
    pub ask_consent: bool,
    /// `prompt=create`: start on the sign-up page.
    pub create_account: bool,
    /// More than one factor.
    pub multi_factor: bool,
    /// Only the person with this `sub`, as the client knows it, may finish.
    pub subject: Option<String>,
    pub login_hint: Option<String>,
    pub idp_hint: Option<String>,
    pub ui_locales: Vec<String>,
}

/// What has happened so far. Only `login` changes it.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    /// Factors proven for a session that has not opened yet.
    pub proof: Option<Proof>,
    /// The session that this flow opened.
    pub signed_in: Option<String>,
    /// The session that the person chose to continue with.
    pub selected: Option<String>,
    /// The user who consented in this flow.
    pub consented_by: Option<String>,
    /// The ticket of the factor on offer for enrolment, so that a reload shows the same one.
    pub enrolment: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Proof {
    pub user_id: String,
    pub amr: Vec<String>,
    pub at: i64,
    /// Ties the proof to the very hash that was checked, even if a reset ran at the same time.
    pub password_stamp: String,
    pub remember_device: bool,
    #[serde(default)]
    pub origin: Origin,
    /// When the person signed in at the upstream provider, if it said.
    #[serde(default)]
    pub upstream_auth_time: Option<i64>,
}

impl Flow {
    /// A flow bound to the browser that holds the cookie `browser`. It is stored only if it
    /// comes to need a page.
    pub fn new(cx: &Cx, browser: &str, goal: Goal, demands: Demands) -> Self {
        Self {
            id: crypto::random_secret(),
            browser_hash: cx.hash("browser", browser),
            created_at: cx.now(),
            arrived_at: String::new(),
            goal,
            demands,
            progress: Progress::default(),
            device: None,
        }
    }

    pub fn belongs_to(&self, cx: &Cx, browser: &str) -> bool {
        crypto::equal(&self.browser_hash, cx.hash("browser", browser))
    }

    pub async fn find(cx: &Cx, id: &str) -> Result<Option<Self>> {
        let hash = cx.hash(PURPOSE, id);
        let sql = "SELECT sealed FROM flows WHERE tenant_id = $1 AND id_hash = $2 AND expires_at > $3";
        cx.db
            .texts(sql, args![cx.tenant.id, hash, cx.now()])
            .await?
            .pop()
            .map(|sealed| cx.open(PURPOSE, &hash, &sealed))
            .transpose()
    }

    pub async fn insert(&self, cx: &Cx) -> Result<()> {
        self.insert_for(cx, LIFETIME).await
    }

    pub async fn insert_for(&self, cx: &Cx, lifetime: Span) -> Result<()> {
        let hash = cx.hash(PURPOSE, &self.id);
        let sql = "INSERT INTO flows (tenant_id, id_hash, sealed, expires_at) VALUES ($1, $2, $3, $4)";
        cx.db
            .execute(
                sql,
                args![cx.tenant.id, hash, cx.seal(PURPOSE, &hash, self)?, self.created_at + lifetime.as_secs()],
            )
            .await
            .map(drop)
    }

    /// Writes the whole flow, and the last writer wins: anything that must be counted or spent
    /// once needs a conditional write of its own.
    pub async fn update(&self, cx: &Cx) -> Result<()> {
        let hash = cx.hash(PURPOSE, &self.id);
        let sql = "UPDATE flows SET sealed = $3 WHERE tenant_id = $1 AND id_hash = $2";
        cx.db.execute(sql, args![cx.tenant.id, hash, cx.seal(PURPOSE, &hash, self)?]).await.map(drop)
    }

    pub async fn prove(&mut self, cx: &Cx, proof: Proof) -> Result<()> {
        (self.progress.proof, self.progress.enrolment) = (Some(proof), None);
        self.update(cx).await
    }

    pub async fn finish(&self, cx: &Cx) -> Result<()> {
        let sql = "UPDATE flows SET expires_at = $3 WHERE tenant_id = $1 AND id_hash = $2 AND expires_at > $3";
        cx.db
            .execute(sql, args![cx.tenant.id, cx.hash(PURPOSE, &self.id), cx.now() + AFTERLIFE.as_secs()])
            .await
            .map(drop)
    }
}
