//! How the hosted pages look, for a tenant or for one app.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::error::{Error, Result};
use crate::text;

const MAX_INLINE_BYTES: usize = 64 * 1024;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Branding {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// An https URL or a `data:image/` URL.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub logo_uri: Option<String>,
    /// Colour of buttons, as `#rrggbb`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub color: Option<String>,
    /// Colour behind the card in the light theme, as `#rrggbb`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub background: Option<String>,
    /// A style sheet loaded after ours. That of a tenant or an app can show only `data:` images.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub css: Option<String>,
}

impl Branding {
    pub fn validate(&self) -> Result<()> {
        if let Some(name) = &self.name {
            text::check_line("name", name, 100)?;
        }
        match &self.logo_uri {
            Some(inline) if inline.starts_with("data:image/") => {
                text::check_line("logo_uri", inline, MAX_INLINE_BYTES)?
            }
            Some(url) => drop(text::parse_web_url("logo_uri", url)?),
            None => {}
        }
        for (field, color) in [("color", &self.color), ("background", &self.background)] {
            if color.as_deref().is_some_and(|color| rgb(color).is_none()) {
                return Err(Error::invalid(field, "must be a colour written as #rrggbb"));
            }
        }
        if self.css.as_ref().is_some_and(|css| css.len() > MAX_INLINE_BYTES) {
            return Err(Error::invalid("css", "must be at most 64 KiB"));
        }
        Ok(())
    }

    /// This branding, with `fallback` filling what it leaves unset.
    pub fn or(&self, fallback: &Self) -> Self {
        let pick = |own: &Option<String>, other: &Option<String>| own.as_ref().or(other.as_ref()).cloned();
        Self {
            name: pick(&self.name, &fallback.name),
            logo_uri: pick(&self.logo_uri, &fallback.logo_uri),
            color: pick(&self.color, &fallback.color),
            background: pick(&self.background, &fallback.background),
            css: pick(&self.css, &fallback.css),
        }
    }

    pub fn display_name(&self) -> &str {
        self.name.as_deref().unwrap_or("Doorward")
    }

    pub fn style_sheet(&self) -> String {
        let mut sheet = String::new();
        if let Some(color) = &self.color {
            sheet += &format!(":root{{--button:{color};--on-button:{}}}\n", text_color_on(color));
        }
        if let Some(background) = &self.background {
            sheet += &format!("@media (prefers-color-scheme:light){{:root{{--page:{background}}}}}\n");
        }
        sheet + self.css.as_deref().unwrap_or_default()
    }
}

fn rgb(color: &str) -> Option<[u8; 3]> {
    let hex = color.strip_prefix('#').filter(|hex| hex.len() == 6 && hex.bytes().all(|b| b.is_ascii_hexdigit()))?;
    let [_, red, green, blue] = u32::from_str_radix(hex, 16).ok()?.to_be_bytes();
    Some([red, green, blue])
}

/// Black or white, whichever contrasts more by WCAG's relative luminance.
fn text_color_on(color: &str) -> &'static str {
    let [red, green, blue] = rgb(color).unwrap_or_default().map(|channel| {
        let level = f64::from(channel) / 255.0;
        if level <= 0.04045 { level / 12.92 } else { ((level + 0.055) / 1.055).powf(2.4) }
    });
    if 0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.179 { "#000" } else { "#fff" }
}
