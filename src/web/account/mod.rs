//! What a person does with their own account, on hosted pages and as JSON.

mod auth_json;
mod detour;
mod form;
mod home;
mod mailed;
pub mod me;
mod settings;
mod signup;

use actix_web::http::Method;
use actix_web::web::{self, ServiceConfig};
use actix_web::{Handler, HttpResponse, Resource};

use super::Reply;
use super::assets::Asset;
use super::pages::flow::{self, SignedIn};
use super::visit::Visit;
use crate::access::admission::Requirements;
use crate::account::Owner;
use crate::error::Result;

pub const ASSETS: &[Asset] = &[("account.css", include_str!("../../../static/account.css"))];

pub fn routes(config: &mut ServiceConfig) {
    let change_password = async |visit: Visit| visit.redirect("/account/password");
    config
        .service(web::resource("/signup").get(signup::show).post(signup::submit))
        .service(link_page("/signup/confirm", signup::show_confirmation).post(signup::confirm))
        .service(web::resource("/account/forgot").get(mailed::show_forgot).post(mailed::forgot))
        .service(link_page("/account/reset", mailed::show_reset).post(mailed::reset))
        .service(link_page("/account/invitation", mailed::show_invitation).post(mailed::accept_invitation))
        .service(link_page("/account/verify", mailed::show_verification).post(mailed::verify))
        .service(link_page("/account/restore", mailed::show_restoration).post(mailed::restore))
        .service(web::resource("/account").get(home::show).post(home::act))
        .service(web::resource("/account/export").get(home::export))
        .service(web::resource("/account/profile").get(settings::show_profile).post(settings::save_profile))
        .service(web::resource("/account/password").get(settings::show_password).post(settings::change_password))
        .service(web::resource("/account/email").get(settings::show_email).post(settings::change_email))
        .service(web::resource("/account/phone").get(settings::show_phone).post(settings::change_phone))
        .service(web::resource("/account/phone/code").get(settings::show_code).post(settings::confirm_phone))
        .service(web::resource("/account/delete").get(settings::show_deletion).post(settings::delete))
        // Where password managers send people (W3C, "A Well-Known URL for Changing Passwords").
        .service(web::resource("/.well-known/change-password").get(change_password))
        .configure(auth_json::routes)
        .configure(me::routes);
}

/// Mail scanners probe a link with HEAD, and some hold back a mail whose link fails.
fn link_page(route: &str, show: impl Handler<(Visit,), Output = Reply>) -> Resource {
    web::resource(route).get(show.clone()).head(show)
}

/// How recent the sign-in behind a page must be.
#[derive(Clone, Copy, PartialEq)]
enum Recency {
    Any,
    Fresh,
}

/// Runs `page` for the signed-in person, or has them sign in and come back to this URL.
async fn as_owner(
    visit: &Visit,
    recency: Recency,
    page: impl AsyncFnOnce(&Owner) -> Result<HttpResponse>,
) -> Result<HttpResponse> {
    let back_to = match visit.request.query_string() {
        "" => visit.request.path().to_owned(),
        query => format!("{}?{query}", visit.request.path()),
    };
    let requirements = match recency {
        Recency::Any => Requirements::default(),
        Recency::Fresh if visit.request.method() == Method::POST => Requirements::ACCOUNT_CHANGE,
        Recency::Fresh => Requirements::ACCOUNT_FORM,
    };
    let SignedIn { cx, session, user, assurance } = match flow::signed_in(visit, requirements.into(), &back_to).await? {
        Ok(signed_in) => signed_in,
        Err(to_sign_in) => return Ok(to_sign_in),
    };
    let (messages, new_cookie) = (visit.messages(&[]), Default::default());
    let owner = Owner { cx, user, session_id: session.id, grant_id: None, assurance, messages, new_cookie };
    let response = page(&owner).await;
    if let Some(cookie) = owner.new_cookie.get() {
        visit.set_session_cookie(cookie);
    }
    response
}
