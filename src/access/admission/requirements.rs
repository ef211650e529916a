//! What Doorward's own pages and APIs ask of a sign-in.

use super::Requirements;
use crate::config::Span;
use crate::context::Cx;
use crate::directory::factors;
use crate::error::Result;
use crate::sessions::flows::Demands;

/// How recent a sign-in must be for a change to the ways into an account.
const FRESH: Span = Span::minutes(10);
/// Sessions last for months, which is too long to leave a console open.
const CONSOLE: Span = Span::hours(12);

impl Requirements {
    /// For a new password, address, number or provider link, and for deleting the account.
    pub const ACCOUNT_CHANGE: Self = Self { max_age: Some(FRESH.as_secs()), multi_factor: false };
    /// The form for such a change opens only while half of the time is left to fill it in.
    pub const ACCOUNT_FORM: Self = Self { max_age: Some(FRESH.as_secs() / 2), multi_factor: false };

    /// A recent sign-in at the account's full strength, which a remembered device does not give.
    pub async fn factor_change(cx: &Cx, user_id: &str) -> Result<Self> {
        Ok(Self { multi_factor: !factors::list(cx, user_id).await?.is_empty(), ..Self::ACCOUNT_CHANGE })
    }

    pub fn admin_api(cx: &Cx) -> Self {
        Self { max_age: None, multi_factor: !cx.config.demo }
    }

    pub fn console(cx: &Cx) -> Self {
        Self { max_age: Some(CONSOLE.as_secs()), ..Self::admin_api(cx) }
    }
}

/// The sign-in that meets them.
impl From<Requirements> for Demands {
    fn from(Requirements { max_age, multi_factor }: Requirements) -> Self {
        Self { max_age, multi_factor, ..Self::default() }
    }
}
