use super::*;

#[tokio::test]
async fn the_overview_shows_each_admin_the_entries_set_aside_that_are_theirs_to_see() {
    let admins = staff("desk", "doorward-helpdesk") + &staff("boss", "doorward-admin") + "tenant = \"acme\"\n";
    let base = format!("[[tenants]]\nid = \"acme\"\n{admins}");
    let (server, root) = start(&base).await;
    assert!(!root.get("").await.body.contains("set aside"));
    for arguments in ["service create theirs audience=api --tenant acme", "user create id=job-7 username=job"] {
        assert!(server.cli(&arguments.split(' ').collect::<Vec<_>>()).status.success());
    }
    let service = "[[services]]\ntenant = \"acme\"\nid = \"<ours>\"\naudience = \"api\"\n";
    let client = "[[clients]]\nclient_id = \"job-7\"\ngrant_types = [\"client_credentials\"]\n";
    server.reload(&[&base, service, client, &staff("root", "doorward-admin")].concat()).unwrap();

    let sees = async |console: &Console| {
        let page = console.get("").await.body;
        assert!(!page.contains("<ours>"));
        (page.contains("is already that of the service"), page.contains("job-7"))
    };
    assert_eq!(sees(&root).await, (true, true));
    assert_eq!(sees(&Console::sign_in(&server, "", "desk").await).await, (true, false));
    assert_eq!(sees(&Console::sign_in(&server, "/t/acme", "boss").await).await, (true, false));
}
