//! Users: lookup, storage, and deletion with a grace period.

/// Those of `Row`.
macro_rules! columns {
    () => {
        "users.id, email, email_verified, username, name, sealed, disabled, deleted_at, version, created_at, updated_at,
         security_stamp,
         (SELECT string_agg(a.kind || ':' || a.name, '\n') FROM assignments a WHERE a.tenant_id = users.tenant_id AND a.user_id = users.id)
         AS assigned"
    };
}

macro_rules! select {
    ($rest:literal) => {
        concat!("SELECT ", columns!(), " FROM users WHERE tenant_id = $1 AND ", $rest)
    };
}

pub mod behind_token;
pub mod bulk;
mod fields;
pub mod lifecycle;
mod search;

pub use fields::{Profile, User, check_email, normalize_phone};

use serde::{Deserialize, Serialize};

use super::resource::{self, Expect, PageQuery, Resource, Stored};
use super::{clients, entitlements, factors, letters, passwords};
use crate::context::Cx;
use crate::db::{self, args};
use crate::error::{Error, Result};
use crate::json::Object;
use crate::sessions::{self, Ending};
use crate::{crypto, stamp, text};

#[derive(Serialize, Deserialize)]
struct SealedFields {
    phone: Option<String>,
    phone_verified: bool,
    profile: Profile,
    attributes: Object,
}

#[derive(sqlx::FromRow)]
struct Row {
    id: String,
    email: Option<String>,
    email_verified: bool,
    username: Option<String>,
    name: Option<String>,
    sealed: String,
    disabled: bool,
    deleted_at: Option<i64>,
    version: i64,
    created_at: i64,
    updated_at: i64,
    security_stamp: String,
    /// Lines of `kind:name`; names hold no control characters.
    assigned: Option<String>,
}

/// A user with the stamp that their credentials must bear.
#[derive(Clone)]
pub struct Account {
    pub user: Stored<User>,
    pub security_stamp: String,
}

impl Row {
    fn account(mut self, cx: &Cx) -> Result<Account> {
        Ok(Account { security_stamp: std::mem::take(&mut self.security_stamp), user: self.stored(cx)? })
    }

    fn stored(self, cx: &Cx) -> Result<Stored<User>> {
        let SealedFields { phone, phone_verified, profile, attributes } =
            cx.open(User::KIND, &self.id, &self.sealed)?;
        let assigned = |kind| {
            self.assigned
                .iter()
                .flat_map(|all| all.lines())
                .filter_map(|line| line.strip_prefix(kind))
                .map(str::to_owned)
                .collect()
        };
        let (roles, groups, services) = (assigned("role:"), assigned("group:"), assigned("service:"));
        let Self { id, email, email_verified, username, name, disabled, deleted_at, .. } = self;
        let user = User {
            id,
            email,
            email_verified,
            username,
            name,
            phone,
            phone_verified,
            profile,
            attributes,
            roles,
            groups,
            services,
            disabled,
            deleted_at,
            ..User::default()
        };
        Ok(Stored {
            value: user.tidy(),
            version: self.version,
            created_at: self.created_at,
            updated_at: self.updated_at,
        })
    }
}

async fn find_by(cx: &Cx, sql: &'static str, key: &str) -> Result<Option<Stored<User>>> {
    if key.contains('\0') {
        return Ok(None);
    }
    cx.db.optional::<Row>(sql, args![cx.tenant.id, key]).await?.map(|row| row.stored(cx)).transpose()
}

/// Finds disabled and deleted users too; see `User::is_active`.
pub async fn find(cx: &Cx, id: &str) -> Result<Option<User>> {
    Ok(User::load(cx, id).await?.map(|stored| stored.value))
}

pub async fn account(cx: &Cx, id: &str) -> Result<Option<Account>> {
    cx.db.optional::<Row>(select!("id = $2"), args![cx.tenant.id, id]).await?.map(|row| row.account(cx)).transpose()
}

/// Finds a user by email, username or verified phone number, whatever the case and spacing.
pub async fn find_by_login(cx: &Cx, typed: &str) -> Result<Option<User>> {
    Ok(load_by_login(cx, typed).await?.map(|stored| stored.value))
}

async fn load_by_login(cx: &Cx, typed: &str) -> Result<Option<Stored<User>>> {
    let folded = text::fold(typed);
    match normalize_phone(&folded) {
        Some(phone) => find_by(cx, select!("phone_hash = $2"), &cx.hash("phone", &phone)).await,
        None if folded.contains('@') => find_by(cx, select!("email_key = $2"), &folded).await,
        None => find_by(cx, select!("username_key = $2"), &folded).await,
    }
}

/// Users who hold a `role`, `group` or `service` directly, in order of id.
pub async fn assigned(cx: &Cx, kind: &str, name: &str, page: &PageQuery) -> Result<Vec<User>> {
    let sql = select!(
        "id IN (SELECT user_id FROM assignments WHERE tenant_id = $1 AND kind = $2 AND name = $3) AND id > $4 ORDER BY id LIMIT $5"
    );
    let rows: Vec<Row> = cx.db.all(sql, args![cx.tenant.id, kind, name, page.after, page.limit]).await?;
    rows.into_iter().map(|row| Ok(row.stored(cx)?.value)).collect()
}

/// Takes a deleted `role`, `group` or `service` away from every user.
pub async fn unassign_everywhere(cx: &Cx, kind: &str, name: &str) -> Result<()> {
    let sql = "UPDATE users SET version = version + 1 WHERE tenant_id = $1 AND id IN
               (SELECT user_id FROM assignments WHERE tenant_id = $1 AND kind = $2 AND name = $3)";
    cx.db.execute(sql, args![cx.tenant.id, kind, name]).await?;
    cx.db
        .execute(
            "DELETE FROM assignments WHERE tenant_id = $1 AND kind = $2 AND name = $3",
            args![cx.tenant.id, kind, name],
        )
        .await
        .map(drop)
}

/// Changes some fields and keeps the rest, even against a concurrent writer. Not for passwords,
/// which must be hashed outside a transaction.
pub async fn update(cx: &Cx, id: &str, change: impl FnOnce(&mut User)) -> Result<User> {
    let cx = cx.begin().await?;
    let mut user = resource::load_locked::<User>(&cx, id).await?.ok_or_else(|| resource::not_found::<User>(id))?.value;
    change(&mut user);
    let saved = resource::save(&cx, user, Expect::Present).await?;
    cx.commit().await.map(|()| saved.value)
}

impl Resource for User {
    const KIND: &'static str = "user";
    const COLLECTION: &'static str = "users";
    const SECRET_FIELDS: &'static [&'static str] = &["password", "password_hash", "totp_secret"];

    fn id(&self) -> &str {
        &self.id
    }

    fn validate(&self) -> Result<()> {
        self.check()
    }

    async fn prepare(self, cx: &Cx) -> Result<Self> {
        let mut user = self.tidy();
        if user.id.is_empty() {
            user.id = crypto::random_id();
        }
        if let Some(password) = user.password.take() {
            user.password_hash = Some(passwords::hash_new(cx, &user, password.expose()).await?.into());
        }
        Ok(user)
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        find_by(cx, select!("id = $2"), id).await
    }

    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        search::page(cx, page).await
    }

    async fn store(mut self, cx: &Cx, previous: Option<&Stored<Self>>) -> Result<Self> {
        let before = previous.map(|stored| &stored.value);
        match before {
            Some(before) => entitlements::require_outranks(cx, before).await?,
            None if clients::find(cx, &self.id).await?.is_some() => {
                return Err(Error::invalid("id", "is already the id of a client"));
            }
            None => {}
        }
        self.check_unique(cx).await?;
        entitlements::check_assignments(cx, before, &self).await?;
        self.write_row(cx).await?;
        self.write_assignments(cx, before).await?;
        let new_password = self.password_hash.take();
        if let Some(hash) = &new_password {
            passwords::store(cx, &self.id, hash.expose()).await?;
        }
        if let Some(before) = before.filter(|_| new_password.is_some()) {
            letters::notify(cx, before, "mail.notice.password_changed").await?;
        }
        if let Some(seed) = self.totp_secret.take() {
            factors::set_totp(cx, &self.id, seed.expose()).await?;
        }
        if before.is_some_and(|before| before.email != self.email) {
            letters::void_links(cx, &self.id).await?;
        }
        // Whatever is done to a deleted user must hold, so it ends the link with which they could come back.
        let ends_credentials = |before: &Self| {
            new_password.is_some() || (self.disabled && !before.disabled) || before.deleted_at.is_some()
        };
        if before.is_some_and(ends_credentials) {
            sessions::end_all(cx, &self.id, None, Ending::Revoked("account_changed")).await?;
        }
        Ok(Self { deleted_at: before.and_then(|before| before.deleted_at), ..self })
    }

    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        lifecycle::mark_deleted(cx, &stored.value).await
    }
}

impl User {
    /// The constraints would refuse too, but could not say which field.
    async fn check_unique(&self, cx: &Cx) -> Result<()> {
        let phone = self.phone.as_ref().filter(|_| self.phone_verified);
        for (field, login) in [("email", self.email.as_ref()), ("username", self.username.as_ref()), ("phone", phone)] {
            let Some(login) = login else { continue };
            if find_by_login(cx, login).await?.is_some_and(|other| other.id != self.id) {
                return Err(Error::Conflict(format!("another user already has this {field}")));
            }
        }
        Ok(())
    }

    /// The first 16 columns of `write_row`'s statement.
    fn row(&self, cx: &Cx) -> Result<Vec<db::Value>> {
        let hidden = SealedFields {
            phone: self.phone.clone(),
            phone_verified: self.phone_verified,
            profile: self.profile.clone(),
            attributes: self.attributes.clone(),
        };
        let [_, email_key, username_key, phone_hash] = self.unique_keys(cx);
        let [search_key, name_key, last_name_key] = search::keys(self);
        let sealed = cx.seal(Self::KIND, &self.id, &hidden)?;
        let Self { id, email, email_verified, username, name, disabled, .. } = self;
        let mut row = args![cx.tenant.id, id, email, email_key, email_verified, username, username_key, name];
        row.extend(args![search_key, name_key, last_name_key, phone_hash, sealed, disabled, cx.now(), stamp::new()]);
        Ok(row)
    }

    async fn write_row(&self, cx: &Cx) -> Result<()> {
        let sql = "INSERT INTO users (tenant_id, id, email, email_key, email_verified, username, username_key, name, search_key, name_key,
                   last_name_key, phone_hash, sealed, disabled, version, created_at, updated_at, security_stamp)
                   VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, 1, $15, $15, $16)
                 ON CONFLICT (tenant_id, id) DO UPDATE SET email = $3, email_key = $4, email_verified = $5, username = $6, username_key = $7,
                   name = $8, search_key = $9, name_key = $10, last_name_key = $11, phone_hash = $12, sealed = $13, disabled = $14,
                   version = users.version + 1, updated_at = $15";
        cx.db.execute(sql, self.row(cx)?).await.map(drop)
    }

    fn assignments(&self) -> Vec<(&'static str, &String)> {
        let lists = [("role", &self.roles), ("group", &self.groups), ("service", &self.services)];
        lists.into_iter().flat_map(|(kind, names)| names.iter().map(move |name| (kind, name))).collect()
    }

    async fn write_assignments(&self, cx: &Cx, before: Option<&Self>) -> Result<()> {
        let wanted = self.assignments();
        if before.map(Self::assignments).unwrap_or_default() == wanted {
            return Ok(());
        }
        cx.db
            .execute("DELETE FROM assignments WHERE tenant_id = $1 AND user_id = $2", args![cx.tenant.id, self.id])
            .await?;
        for (kind, name) in wanted {
            cx.db
                .execute(
                    "INSERT INTO assignments (tenant_id, user_id, kind, name) VALUES ($1, $2, $3, $4)",
                    args![cx.tenant.id, self.id, kind, name],
                )
                .await?;
        }
        super::milestones::note_admin(cx, self).await
    }
}
