use super::*;

const PHONE: &str = "+15005550006";

struct Setting {
    server: TestServer,
    mailbox: Mailbox,
    twilio: StandIn,
}

impl Setting {
    async fn start(config: &str) -> Self {
        let (mailbox, twilio) = (Mailbox::start(), StandIn::start(201, "{}"));
        let sms =
            format!("[sms]\naccount_sid = \"AC1\"\nauth_token = \"t\"\nfrom = \"Id\"\napi_url = \"{}\"", twilio.url);
        let people = format!(
            "[[users]]\nemail = \"tim@example.com\"\nemail_verified = true\nphone = \"{PHONE}\"\nphone_verified = true\n\
             password = \"{PASSWORD}\"\n[[users]]\nemail = \"unverified@example.com\""
        );
        Self { server: start(&format!("{config}\n{}{sms}\n{people}", mailbox.config())).await, mailbox, twilio }
    }

    fn mailed_code(&self) -> String {
        six_digits(&self.mailbox.only(&self.server).text)
    }

    fn texted_code(&self) -> String {
        self.server.settle();
        let sent = self.twilio.received().pop().unwrap().body;
        six_digits(&url::form_urlencoded::parse(sent.as_bytes()).find(|(name, _)| name == "Body").unwrap().1)
    }

    async fn call(&self, route: &str, body: Value) -> Reply {
        call(&self.server, &self.server.browser(), route, body).await
    }

    async fn request(&self, name: &str) -> Reply {
        self.call("otp/request", json!({ "username": name })).await
    }

    async fn verify(&self, name: &str, code: &str) -> Reply {
        self.call("otp/verify", json!({ "username": name, "code": code })).await
    }

    async fn enrol(&self, name: &str, method: &str) {
        let tokens = login(&self.server, &self.server.browser(), name).await;
        let ticket = me(&self.server, &tokens, "POST", "", json!({ "method": method })).await.text("ticket");
        let code = if method == "sms" { self.texted_code() } else { self.mailed_code() };
        assert_eq!(
            me(&self.server, &tokens, "POST", "/verify", json!({ "ticket": ticket, "code": code })).await.status,
            201
        );
        assert!(self.mailbox.only(&self.server).text.contains("was added to your account"));
    }
}

fn six_digits(text: &str) -> String {
    text.split(|c: char| !c.is_ascii_digit()).find(|digits| digits.len() == 6).unwrap().to_owned()
}

#[tokio::test]
async fn a_code_signs_in_once_within_five_minutes_and_three_tries() {
    let at = Setting::start("[limits]\nenabled = false\n[mfa]\ncode_sign_in = [\"email\", \"sms\"]").await;
    for (wrong_tries, wait, status) in [(2, 299, 200), (3, 0, 401), (0, 300, 401)] {
        at.request(" Ada@Example.com").await;
        let code = at.mailed_code();
        for _ in 0..wrong_tries {
            at.verify(ADA, "wrong").await.assert_error(401, "invalid_credentials");
        }
        at.server.advance(wait);
        assert_eq!((at.verify(GRACE, &code).await.status, at.verify(ADA, &code).await.status), (401, status));
        assert_eq!(at.verify(ADA, &code).await.status, 401);
    }
    at.request("+1 500 555 0006").await;
    assert_eq!(amr_of(&at.verify(PHONE, &at.texted_code()).await), "sms");
}

#[tokio::test]
async fn no_reply_tells_whether_an_address_has_an_account_and_sending_is_limited() {
    let at = Setting::start("").await;
    for (name, sent) in [(ADA, 5), ("nobody@example.com", 0), ("unverified@example.com", 0)] {
        for _ in 0..5 {
            let reply = at.request(name).await;
            assert_eq!((reply.status, reply.json()), (202, json!({ "status": "code_sent" })));
        }
        at.request(name).await.assert_error(429, "too_many_requests");
        assert_eq!(at.mailbox.take(&at.server).len(), sent, "{name}");
    }
    for (name, status) in [("a@example.com", 202), ("b@example.com", 202), ("c@example.com", 429), (PHONE, 400)] {
        assert_eq!(at.request(name).await.status, status, "{name}");
    }
}

#[tokio::test]
async fn a_mailed_code_does_not_replace_the_second_factor_nor_count_twice() {
    let at = Setting::start("").await;
    at.request(GRACE).await;
    assert_eq!(at.verify(GRACE, &at.mailed_code()).await.json()["methods"], json!(["totp"]));

    at.enrol(ADA, "email").await;
    at.request(ADA).await;
    let half = at.verify(ADA, &at.mailed_code()).await;
    assert_eq!(half.json()["methods"], json!(["password", "recovery"]));
    let token = half.text("mfa_token");
    at.call("otp/request", json!({ "mfa_token": token, "method": "email" })).await.assert_error(400, "invalid_request");
    assert_eq!(
        amr_of(&at.call("mfa/verify", json!({ "mfa_token": token, "password": PASSWORD })).await),
        "otp pwd mfa"
    );
}

#[tokio::test]
async fn a_second_factor_code_serves_only_its_own_sign_in_and_stays_with_its_address() {
    let at = Setting::start("").await;
    at.enrol(ADA, "email").await;
    let (app, browser) = (at.server.app("web"), at.server.browser());
    let page = after_password(&app, &browser, ADA, &[]).await;
    browser.get(page.url.as_str()).await;
    let code = at.mailed_code();
    let half = login(&at.server, &browser, ADA).await;
    assert_eq!(half.text("sent_to"), "a•••@example.com");
    assert_eq!(at.call("mfa/verify", json!({ "mfa_token": half.text("mfa_token"), "code": code })).await.status, 401);
    assert_eq!(amr(&app, &browser.submit(&page, &[("code", &code)]).await).await, "pwd otp mfa");

    let request = http().patch(at.server.url("/v1/admin/users/ada")).bearer_auth(at.server.admin_token().await);
    assert_eq!(send(request.json(&json!({ "email": "new@example.com" }))).await.status, 200);
    at.mailbox.take(&at.server);
    login(&at.server, &browser, "new@example.com").await;
    assert_eq!(at.mailbox.only(&at.server).to, ADA);
    assert_says(&browser.get(&at.server.url("/account/factors")).await, "no longer has");
}

#[tokio::test]
async fn email_is_offered_only_while_sms_is_down() {
    let at = Setting::start("").await;
    at.enrol("tim@example.com", "sms").await;
    let half = login(&at.server, &at.server.browser(), PHONE).await;
    assert_eq!(half.json()["methods"], json!(["sms", "recovery"]));
    let token = half.text("mfa_token");
    assert_eq!(at.call("otp/request", json!({ "mfa_token": token, "method": "email" })).await.status, 400);
    assert_eq!(
        amr_of(&at.call("mfa/verify", json!({ "mfa_token": token, "code": at.texted_code() })).await),
        "pwd sms mfa"
    );

    at.twilio.answer(503, "");
    let (app, browser) = (at.server.app("web"), at.server.browser());
    let page = after_password(&app, &browser, PHONE, &[]).await;
    at.server.settle();
    let page = browser.submit(&page, &[("send", "yes")]).await;
    assert_says(&page, "not getting through");
    let page = switch_to(&browser, &page, "email").await;
    assert_eq!(amr(&app, &browser.submit(&page, &[("code", &at.mailed_code())]).await).await, "pwd otp mfa");
}

#[tokio::test]
async fn on_risk_someone_with_no_factor_confirms_a_new_device_by_email() {
    let at = Setting::start("[mfa]\nrule = \"on_risk\"").await;
    let (app, browser) = (at.server.app("web"), at.server.browser());
    let page = after_password(&app, &browser, ADA, &[]).await;
    assert_eq!(amr(&app, &browser.submit(&page, &[("code", &at.mailed_code())]).await).await, "pwd otp mfa");
    assert_eq!(amr(&app, &after_password(&app, &browser, ADA, &[]).await).await, "pwd");
}

#[tokio::test]
async fn the_owner_is_told_when_guesses_at_the_second_factor_cause_a_lock() {
    let at = Setting::start("[limits]\nlock_after = 2").await;
    let token = login(&at.server, &at.server.browser(), GRACE).await.text("mfa_token");
    for status in [401, 401, 429] {
        assert_eq!(at.call("mfa/verify", json!({ "mfa_token": token, "code": "wrong" })).await.status, status);
    }
    assert!(at.mailbox.only(&at.server).text.contains("They may know your password"));
}

#[tokio::test]
async fn a_stricter_client_does_not_trade_the_emailed_code_for_enrolment() {
    let at = Setting::start(&format!("[mfa]\nrule = \"on_risk\"{}", super::rules::BANK)).await;
    let (bank, browser) = (at.server.app("bank"), at.server.browser());
    let page = after_password(&bank, &browser, ADA, &[]).await;
    assert_at(&page, "/login/verify");
    let page = browser.submit(&page, &[("code", &at.mailed_code())]).await;
    let saved = browser.submit(&page, &[("code", &next_code(&at.server, seed_on(&page)))]).await;
    let onward = at.server.url(between(&saved, "id=\"continue\" href=\"", "\""));
    assert_eq!(amr(&bank, &browser.get(&onward).await).await, "pwd otp mfa");
}

#[tokio::test]
async fn a_refused_number_is_no_outage_and_email_never_stands_in_for_an_app() {
    let at = Setting::start("").await;
    at.enrol(PHONE, "sms").await;
    let half = async || login(&at.server, &at.server.browser(), PHONE).await;
    let answer = json!({ "mfa_token": half().await.text("mfa_token"), "code": at.texted_code() });
    let tokens = at.call("mfa/verify", answer).await;
    for (status, methods) in [(400, json!(["sms", "recovery"])), (401, json!(["email", "sms", "recovery"]))] {
        at.twilio.answer(status, r#"{"code":21408}"#);
        half().await;
        at.server.settle();
        assert_eq!(half().await.json()["methods"], methods);
        at.server.settle();
    }
    let offer = me(&at.server, &tokens, "POST", "", json!({ "method": "totp" })).await;
    let answer = json!({ "ticket": offer.text("ticket"), "code": next_code(&at.server, &offer.text("secret")) });
    me(&at.server, &tokens, "POST", "/verify", answer).await;
    assert_eq!(half().await.json()["methods"], json!(["totp", "sms", "recovery"]));
}

#[tokio::test]
async fn wrong_sign_in_codes_are_held_against_a_name_for_a_day() {
    let at = Setting::start("[limits]\nlock_after = 2").await;
    for name in ["nobody@example.com", ADA] {
        for (wait, status) in [(0, 401), (0, 401), (0, 429), (1800, 401), (0, 429)] {
            at.server.advance(wait);
            assert_eq!(at.verify(name, "wrong").await.status, status, "{name}");
        }
    }
    amr_of(&login(&at.server, &at.server.browser(), ADA).await);
}

#[tokio::test]
async fn a_stranger_cannot_use_up_or_spoil_the_codes_of_a_known_device() {
    let at = Setting::start("").await;
    let owner = at.server.browser();
    login(&at.server, &owner, ADA).await;
    for status in [202, 202, 202, 202, 202, 429] {
        assert_eq!(at.request(ADA).await.status, status);
    }
    at.mailbox.take(&at.server);
    assert_eq!(call(&at.server, &owner, "otp/request", json!({ "email": ADA })).await.status, 202);
    for _ in 0..3 {
        at.verify(ADA, "wrong").await.assert_error(401, "invalid_credentials");
    }
    let answer = json!({ "email": ADA, "code": at.mailed_code() });
    assert_eq!(amr_of(&call(&at.server, &owner, "otp/verify", answer).await), "otp");
}

#[tokio::test]
async fn without_mail_or_sms_no_code_is_offered() {
    let server = start("").await;
    let browser = server.browser();
    let page = browser.get(&server.url("/login")).await;
    assert!(!page.body.contains("/login/code"));
    assert_eq!(browser.get(&page.url.as_str().replace("/login", "/login/code")).await.status, 404);
    call(&server, &browser, "otp/request", json!({ "email": ADA })).await.assert_error(400, "invalid_request");
}

/// Has someone who knows the password, on a remembered device, move the account to their own address.
async fn move_with_one_factor(at: &Setting, name: &str, code: impl Fn() -> String) {
    let browser = at.server.browser();
    let token = login(&at.server, &browser, name).await.text("mfa_token");
    call(&at.server, &browser, "mfa/verify", json!({ "mfa_token": token, "code": code(), "remember_device": true }))
        .await;
    let weak = login(&at.server, &browser, name).await;
    assert_eq!(amr_of(&weak), "pwd");
    let post = async |route, body| {
        send(http().post(at.server.url(route)).bearer_auth(weak.text("access_token")).json(&body)).await
    };
    post("/v1/me/email", json!({ "email": "thief@example.com" })).await;
    assert_eq!(post("/v1/me/email/verify", json!({ "token": at.mailbox.only(&at.server).token() })).await.status, 204);
    at.mailbox.take(&at.server);
}

#[tokio::test]
async fn a_code_to_a_changed_address_and_the_password_are_not_two_factors() {
    let at = Setting::start("").await;
    at.enrol(ADA, "email").await;
    move_with_one_factor(&at, ADA, || at.mailed_code()).await;
    at.request("thief@example.com").await;
    let half = at.verify("thief@example.com", &at.mailed_code()).await;
    assert_eq!(half.json()["methods"], json!(["email", "recovery"]));
    let token = half.text("mfa_token");
    assert_eq!(at.call("mfa/verify", json!({ "mfa_token": token, "password": PASSWORD })).await.status, 400);
    let letter = at.mailbox.only(&at.server);
    assert_eq!(letter.to, ADA);
    assert_eq!(
        amr_of(&at.call("mfa/verify", json!({ "mfa_token": token, "code": six_digits(&letter.text) })).await),
        "otp mfa"
    );
}

#[tokio::test]
async fn an_address_chosen_with_one_factor_never_stands_in_for_sms() {
    let at = Setting::start("").await;
    at.enrol(PHONE, "sms").await;
    move_with_one_factor(&at, PHONE, || at.texted_code()).await;
    at.twilio.answer(503, "");
    for _ in 0..2 {
        assert_eq!(login(&at.server, &at.server.browser(), PHONE).await.json()["methods"], json!(["sms", "recovery"]));
        at.server.settle();
    }
}

#[tokio::test]
async fn the_limit_on_an_accounts_codes_does_not_link_its_address_to_its_number() {
    let at = Setting::start("[mfa]\ncode_sign_in = [\"email\", \"sms\"]").await;
    for _ in 0..5 {
        assert_eq!(at.request("tim@example.com").await.status, 202);
    }
    assert_eq!(at.request(PHONE).await.status, 202);
    at.server.settle();
    assert!(at.twilio.received().is_empty());
}
