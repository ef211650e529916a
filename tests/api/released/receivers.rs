//! Queued messages, and the webhook and provider that a tenant's admin pointed at loopback.

use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use actix_web::dev::ServerHandle;
use actix_web::{HttpRequest, HttpResponse, HttpServer, web};
use standardwebhooks::Webhook;

use super::*;

#[tokio::test]
async fn queued_mail_and_sms_are_delivered_and_what_they_hold_works() {
    on_each(async |upgraded| {
        upgraded.server.advance(60);
        let letter = upgraded.mailbox.only(&upgraded.server);
        assert_eq!(letter.to, "waiting@example.com");
        let reset = upgraded.auth("password/reset", json!({ "token": letter.token(), "password": NEW_PASSWORD })).await;
        assert_eq!(reset.status, 204, "{reset:?}");

        let [sms] = &upgraded.twilio.received()[..] else { panic!("{:?}", upgraded.twilio.received()) };
        let (_, body) = url::form_urlencoded::parse(sms.body.as_bytes()).find(|(name, _)| name == "Body").unwrap();
        let bob = upgraded.text("/json_api/bob/access_token");
        upgraded.call(Method::POST, "/v1/me/phone/verify", bob, json!({ "code": six_digits(&body) })).await;
        assert_eq!(upgraded.get("/v1/me", bob).await.text("phone"), "+14155550199");
    })
    .await;
}

/// The headers `webhook-id`, `webhook-signature` and `webhook-timestamp`, and the body.
type Event = ([String; 3], String);

/// Listens at the address that the release stored, as the provider and as the webhook's receiver.
struct Receiver {
    handle: ServerHandle,
    events: Arc<Mutex<Vec<Event>>>,
}

impl Receiver {
    async fn start(upgraded: &Upgraded) -> Self {
        let (events, answer) = (Arc::<Mutex<Vec<_>>>::default(), upgraded.kept("/trip/answer").clone());
        let heard = Arc::clone(&events);
        let receive = move |request: HttpRequest, body: String| {
            let header = |name| Some(request.headers().get(format!("webhook-{name}"))?.to_str().unwrap().to_owned());
            if let [Some(id), Some(signature), Some(time)] = ["id", "signature", "timestamp"].map(header) {
                heard.lock().unwrap().push(([id, signature, time], body));
            }
            std::future::ready(HttpResponse::Ok().json(&answer))
        };
        let listener = take_port(upgraded.text("/receiver").trim_start_matches("http://")).await;
        let server = HttpServer::new(move || actix_web::App::new().default_service(web::to(receive.clone())));
        let server = server.workers(1).disable_signals().listen(listener).unwrap().run();
        let handle = server.handle();
        std::thread::spawn(move || actix_web::rt::System::new().block_on(server));
        Self { handle, events }
    }
}

/// Waits, because another run of these tests may have the port for a moment.
async fn take_port(address: &str) -> TcpListener {
    for _ in 0..600 {
        if let Ok(listener) = TcpListener::bind(address) {
            return listener;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    panic!("another program listens at {address}, which the release's webhook and provider name");
}

/// The only test in which anything is due at that address. `outbound.allow` does not list it.
#[tokio::test]
async fn a_tenants_stored_provider_and_webhook_keep_working() {
    on_each(async |upgraded| {
        let (receiver, server) = (Receiver::start(upgraded).await, &upgraded.server);
        let page = upgraded.visit(&upgraded.browser("/trip/cookies"), upgraded.text("/trip/callback")).await;
        assert_eq!((page.status, page.url.path()), (200, "/t/acme/account"), "{page:?}");
        assert!(page.body.contains("paula@partner.example"));

        // The receiver had asked for an hour's rest.
        server.advance(3600);
        server.settle();
        let events = receiver.events.lock().unwrap().clone();
        let [([id, signature, time], body)] = &events[..] else { panic!("{events:?}") };
        let signer = Webhook::new(upgraded.text("/webhook_secret")).unwrap();
        assert_eq!(*signature, signer.sign(id, time.parse().unwrap(), body.as_bytes()).unwrap());
        assert_eq!(serde_json::from_str::<Value>(body).unwrap()["data"]["target"], "group:queued");
        receiver.handle.stop(false).await;
    })
    .await;
}
