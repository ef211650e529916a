//! A tenant's settings over the server's, where the two may have come to clash.

use serde_json::Value;

use super::Settings;
use crate::error::Result;
use crate::json::{self, Object};

/// The tenant's own keys always hold. A server-wide key that cannot go with them has its built-in
/// value instead, so that no tenant's settings can keep the server's from changing.
pub fn overlay(server: &Settings, own: &Object) -> Result<Settings> {
    if let Ok(settings) = server.overridden(own) {
        return Ok(settings);
    }
    let over = |base: &Value| json::parse::<Settings>(base.clone())?.overridden(own);
    let (mut base, server) = (serde_json::to_value(Settings::default())?, serde_json::to_value(server)?);
    for (name, section) in server.as_object().into_iter().flatten() {
        let mut take = |keys: &[&String]| {
            let mut trial = base.clone();
            keys.iter().for_each(|key| trial[name][*key] = section[*key].clone());
            over(&trial).map(|_| base = trial).is_ok()
        };
        let keys: Vec<&String> = section.as_object().into_iter().flat_map(Object::keys).collect();
        if !take(&keys) {
            // Two at a time as well as singly, because some keys are valid only together.
            for (index, one) in keys.iter().enumerate() {
                keys[index..].iter().for_each(|other| _ = take(&[one, other]));
            }
        }
    }
    over(&base)
}
