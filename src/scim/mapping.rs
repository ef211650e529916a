//! How a SCIM user and a Doorward user correspond.
//!
//! What a directory sent is kept whole, so that it reads back what it wrote. A field that was
//! changed in Doorward since then shows its present value.

use serde_json::{Value, json};

use super::edit::{set, take};
use super::filter::items;
use crate::directory::users::{self, User};
use crate::text;

struct Field {
    read: fn(&Value) -> Option<String>,
    show: fn(&mut Value, Value),
    of: fn(&mut User) -> &mut Option<String>,
}

macro_rules! plain {
    ($name:literal, $field:ident) => {
        Field {
            read: |sent| trimmed(&sent[$name]),
            show: |sent, value| set(sent, $name, value),
            of: |user| &mut user.profile.$field,
        }
    };
    ($holder:literal, $name:literal, $field:ident) => {
        Field {
            read: |sent| trimmed(&sent[$holder][$name]),
            show: |sent, value| {
                let mut holder = take(sent, $holder);
                set(&mut holder, $name, value);
                set(sent, $holder, holder);
            },
            of: |user| &mut user.profile.$field,
        }
    };
}

const FIELDS: [Field; 9] = [
    Field { read: email, show: |sent, value| show_contact(sent, "emails", value), of: |user| &mut user.email },
    Field {
        read: |sent| users::normalize_phone(&contact(sent, "phoneNumbers")?),
        show: |sent, value| show_contact(sent, "phoneNumbers", value),
        of: |user| &mut user.phone,
    },
    Field {
        read: |sent| trimmed(&sent["displayName"]).or_else(|| trimmed(&sent["name"]["formatted"])),
        show: |sent, value| set(sent, "displayName", value),
        of: |user| &mut user.name,
    },
    plain!("name", "givenName", given_name),
    plain!("name", "familyName", family_name),
    plain!("name", "middleName", middle_name),
    plain!("nickName", nickname),
    plain!("locale", locale),
    plain!("timezone", zoneinfo),
];

pub fn trimmed(value: &Value) -> Option<String> {
    value.as_str().map(|text| text.trim().to_owned())
}

/// The primary value, or else the first.
fn preferred(list: &[Value]) -> Option<usize> {
    let usable = || (0..list.len()).filter(|index| list[*index]["value"].is_string());
    usable().find(|index| list[*index]["primary"] == true).or_else(|| usable().next())
}

fn contact(sent: &Value, name: &str) -> Option<String> {
    let list = items(&sent[name]);
    trimmed(&list[preferred(list)?]["value"])
}

fn show_contact(sent: &mut Value, name: &str, value: Value) {
    match preferred(items(&sent[name])) {
        _ if value.is_null() => set(sent, name, value),
        Some(index) => sent[name][index]["value"] = value,
        None => sent[name] = json!([{ "value": value, "type": "work", "primary": true }]),
    }
}

fn email(sent: &Value) -> Option<String> {
    contact(sent, "emails").or_else(|| trimmed(&sent["userName"]).filter(|name| name.contains('@')))
}

/// One field on the login page takes usernames, addresses and numbers, so a `userName` that looks
/// like one of the others cannot be a username.
fn username(sent: &Value) -> Option<String> {
    let is_plain = |folded: String| !folded.contains('@') && users::normalize_phone(&folded).is_none();
    trimmed(&sent["userName"]).filter(|name| is_plain(text::fold(name)))
}

/// The user's writable attributes.
pub fn show(sent: Option<Value>, user: &User) -> Value {
    let mut shown = sent.unwrap_or_else(|| {
        let emails = user.email.as_ref().map(|email| json!([{ "value": email, "type": "work", "primary": true }]));
        // Anyone could take the username, or type the address, of someone about to be provisioned.
        let user_name = user.email.as_ref().filter(|_| user.email_verified).unwrap_or(&user.id);
        crate::json::without_nulls(json!({ "userName": user_name, "active": true, "emails": emails }))
    });
    let mut user = user.clone();
    for field in &FIELDS {
        let present = (field.of)(&mut user).take();
        if (field.read)(&shown) != present {
            (field.show)(&mut shown, present.into());
        }
    }
    if shown["active"].is_boolean() {
        shown["active"] = (!user.disabled).into();
    }
    shown
}

/// Carries over what differs between `before` and `after`, and leaves the rest of the user alone.
pub fn apply(before: &Value, after: &Value, old: &User) -> User {
    let mut user = old.clone();
    for field in FIELDS.iter().filter(|field| (field.read)(before) != (field.read)(after)) {
        *(field.of)(&mut user) = (field.read)(after);
    }
    if has_new_email(old, &user) {
        // The directory vouches for its addresses; it could set the password anyway.
        user.email_verified = true;
        user.username.take_if(|name| name.contains('@'));
    }
    if username(before) != username(after) {
        user.username = username(after);
    }
    user.phone_verified &= user.phone == old.phone;
    user.disabled = after["active"].as_bool().map_or(old.disabled, |active| !active);
    user
}

pub fn has_new_email(old: &User, new: &User) -> bool {
    old.email.as_deref().map(text::fold) != new.email.as_deref().map(text::fold)
}
