use std::path::Path;

/// `name` is as `cargo test` prints it.
fn exists(name: &str) -> bool {
    let (module, function) = name.rsplit_once("::").unwrap();
    let (folder, module) = module.strip_suffix("::tests").map_or(("tests/api", module), |module| ("src", module));
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).join(module.replace("::", "/"));
    let files = [path.with_extension("rs"), path.join("mod.rs")];
    let source = files.iter().find_map(|file| std::fs::read_to_string(file).ok()).unwrap_or_default();
    let lines: Vec<_> = source.lines().collect();
    lines.windows(2).any(|pair| pair[0].ends_with("test]") && pair[1].contains(&format!("fn {function}(")))
}

#[test]
fn each_mitigation_names_a_test_that_exists() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/threat-model.md")).unwrap();
    let tables = page.split("| Threat | Mitigation | Test |\n|---|---|---|\n").skip(1);
    assert_eq!(tables.clone().count(), "STRIDE".len());
    let rows = tables.flat_map(|table| table.lines().take_while(|line| !line.is_empty()));
    let names =
        rows.flat_map(|row| row.rsplit('|').nth(1).unwrap().split(',')).map(|name| name.trim_matches([' ', '`']));
    let missing: Vec<_> = names.filter(|name| !exists(name)).collect();
    assert!(missing.is_empty(), "docs/threat-model.md names tests that do not exist: {missing:#?}");
    assert!(!exists("ops::threat_model::exists"));
}
