//! Reads a person from an OpenID provider's claims, Google's included.

use serde_json::Value;

use super::{EmailProof, Person, fetch, mapping, unproven};
use crate::context::Cx;
use crate::crypto::jwt::Claims;
use crate::directory::providers::{Provider, ProviderKind};
use crate::error::{Refusal, Result};
use crate::json::Object;

/// `claims` are those of a verified ID token.
pub async fn person(
    cx: &Cx,
    provider: &Provider,
    mut claims: Object,
    userinfo: Option<&str>,
    access_token: &str,
) -> Result<Person> {
    claims.retain(|_, value| !value.is_null());
    let groups_claim = provider.groups_claim.as_deref().unwrap_or("groups");
    let mut needed = (provider.attribute_mapping.values().map(String::as_str))
        .chain(["email"])
        .chain((!provider.trust_email).then_some("email_verified"))
        .chain(provider.reads_groups().then_some(groups_claim));
    if let Some(url) = userinfo.filter(|_| needed.any(|name| mapping::claim(&claims, name).is_none())) {
        let chosen_by = provider.chosen_by(cx).await?;
        add_userinfo(
            &mut claims,
            fetch::get(cx, chosen_by, "the provider's userinfo", url, Some(access_token)).await?.0,
        )?;
    }
    let groups = match mapping::claim(&claims, groups_claim) {
        Some(Value::Array(items)) => items.iter().filter_map(Value::as_str).map(str::to_owned).collect(),
        single => single.and_then(Value::as_str).map(str::to_owned).into_iter().collect(),
    };
    Ok(Person {
        subject: claims.text("sub").unwrap_or_default().to_owned(),
        email: claims.text("email").map(str::to_owned),
        email_proof: email_proof(provider, &claims),
        claims,
        groups,
        tokens: None,
    })
}

/// Fills in what the ID token left out.
fn add_userinfo(claims: &mut Object, userinfo: Value) -> Result<(), Refusal> {
    // OpenID Connect Core 5.3.2.
    let (true, Value::Object(mut userinfo)) = (userinfo.get("sub") == claims.get("sub"), userinfo) else {
        return Err(unproven("the provider's userinfo is about someone other than its ID token"));
    };
    // `email_verified` speaks only of the address beside it.
    match claims.get("email") {
        None => drop(claims.shift_remove("email_verified")),
        email if email != userinfo.get("email") => drop(userinfo.shift_remove("email_verified")),
        _ => {}
    }
    for (name, value) in userinfo.into_iter().filter(|(_, value)| !value.is_null()) {
        claims.entry(name).or_insert(value);
    }
    Ok(())
}

fn email_proof(provider: &Provider, claims: &Object) -> EmailProof {
    let verified = claims.get("email_verified").map_or(provider.trust_email, |said| said == true || said == "true");
    // Google speaks for a mailbox only where it runs the mailbox.
    let is_gmail = claims.text("email").is_some_and(|email| email.to_ascii_lowercase().ends_with("@gmail.com"));
    match (verified, provider.kind) {
        (false, _) => EmailProof::None,
        (true, ProviderKind::Google) if !is_gmail && claims.text("hd").is_none() => EmailProof::Past,
        (true, _) => EmailProof::Present,
    }
}
