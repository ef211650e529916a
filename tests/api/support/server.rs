use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Command, Output};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use doorward::{Clock, Server};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tempfile::TempDir;

use super::{App, Browser, Reply, http, send};

pub const ADA: &str = "ada@example.com";
pub const PASSWORD: &str = "plum orbit lantern 47";

/// What every test's configuration ends with. Each confidential client's secret is `{id}-secret`.
const FIXTURES: &str = r#"
[[clients]]
client_id = "web"
client_secret = "web-secret"
redirect_uris = ["https://app.example.com/callback"]
grant_types = ["authorization_code", "refresh_token"]
skip_consent = true

[[clients]]
client_id = "spa"
token_endpoint_auth_method = "none"
redirect_uris = ["https://app.example.com/callback"]
grant_types = ["authorization_code", "refresh_token"]

[[clients]]
client_id = "admin"
client_secret = "admin-secret"
grant_types = ["client_credentials"]
scope = "doorward:admin doorward:access doorward:register"

[[users]]
id = "ada"
email = "ada@example.com"
email_verified = true
name = "Ada Lovelace"
password = "plum orbit lantern 47"
"#;

const CHEAP_HASHING: &str = "[hashing]\nmemory_kib = 64\niterations = 1\nparallelism = 1\n";

pub struct TestServer {
    server: Option<Server>,
    /// Held between restarts, so that nothing else takes the port.
    listener: Option<TcpListener>,
    database_url: Option<String>,
    pub folder: TempDir,
    /// Scheme, host and port.
    pub origin: String,
    /// The origin, unless the configuration names another issuer.
    pub issuer: String,
    pub clock: Clock,
}

impl TestServer {
    /// Starts with `config` followed by the fixtures. `{origin}` in it stands for the server's own.
    pub async fn start(config: &str) -> Self {
        Self::start_bare(&format!("{config}\n{FIXTURES}")).await
    }

    /// Starts with no fixtures.
    pub async fn start_bare(config: &str) -> Self {
        Self::start_on(new_postgres_database().await, config)
    }

    /// For what only SQLite can show.
    pub fn start_on_sqlite(config: &str) -> Self {
        Self::start_on(
            None,
            &format!(
                "{config}
{FIXTURES}"
            ),
        )
    }

    fn start_on(database_url: Option<String>, config: &str) -> Self {
        let mut server = Self::unstarted_on(database_url);
        server.restart_bare(config).unwrap();
        server
    }

    /// Has a port and an empty database, for a test that brings its own data. `restart_bare` starts it.
    pub async fn unstarted() -> Self {
        Self::unstarted_on(new_postgres_database().await)
    }

    fn unstarted_on(database_url: Option<String>) -> Self {
        let listener = free_listener();
        let origin = format!("http://localhost:{}", listener.local_addr().unwrap().port());
        let (folder, listener) = (TempDir::new().unwrap(), Some(listener));
        Self { server: None, listener, database_url, folder, issuer: origin.clone(), origin, clock: Clock::manual() }
    }

    /// Starts again on the same port and data, with another configuration.
    pub fn restart(&mut self, config: &str) -> std::io::Result<()> {
        self.restart_bare(&format!("{config}\n{FIXTURES}"))
    }

    pub fn restart_bare(&mut self, config: &str) -> std::io::Result<()> {
        self.server = None;
        let config = self.write_config(config);
        self.issuer = config
            .lines()
            .find_map(|line| line.strip_prefix("issuer = "))
            .unwrap()
            .trim_matches('"')
            .trim_end_matches('/')
            .to_owned();
        self.server = Some(Server::start(&config, self.listener.as_ref().unwrap().try_clone()?, self.clock.clone())?);
        Ok(())
    }

    /// Has the running server take another configuration, as SIGHUP does.
    pub fn reload(&self, config: &str) -> std::io::Result<()> {
        self.reload_bare(&format!("{config}\n{FIXTURES}"))
    }

    pub fn reload_bare(&self, config: &str) -> std::io::Result<()> {
        self.server.as_ref().unwrap().reload(&self.write_config(config))
    }

    /// Stops and gives up the port, for a `Process` to take.
    pub fn stop(&mut self) {
        (self.server, self.listener) = (None, None);
    }

    /// Takes over again after `stop`.
    pub fn resume(&mut self) {
        let listener = TcpListener::bind(self.origin.replace("http://localhost", "127.0.0.1")).unwrap();
        self.listener = Some(listener.try_clone().unwrap());
        let config = std::fs::read_to_string(self.folder.path().join("doorward.toml")).unwrap();
        self.clock = Clock::manual();
        self.server = Some(Server::start(&config, listener, self.clock.clone()).unwrap());
    }

    /// Rewrites the file that `cli` reads, leaving the running server as it is.
    pub fn write_config(&self, config: &str) -> String {
        let mut whole = format!("data_dir = {:?}\n", self.data_dir());
        whole.extend(self.database_url.iter().map(|url| format!("database_url = {url:?}\n")));
        if !config
            .lines()
            .take_while(|line| !line.trim_start().starts_with('['))
            .any(|line| line.starts_with("issuer = "))
        {
            whole += "issuer = \"{origin}\"\n";
        }
        whole += config;
        if !config.contains("[hashing]") {
            whole += &format!("\n{CHEAP_HASHING}");
        }
        let whole = whole.replace("{origin}", &self.origin);
        std::fs::write(self.folder.path().join("doorward.toml"), &whole).unwrap();
        whole
    }

    pub fn data_dir(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    pub fn url(&self, route: &str) -> String {
        format!("{}{route}", self.issuer)
    }

    pub fn advance(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
    }

    /// Waits for deliveries, sweeps and changes made by the command line.
    pub fn settle(&self) {
        self.server.as_ref().unwrap().settle().unwrap();
    }

    pub fn browser(&self) -> Browser {
        Browser::new(&self.origin)
    }

    /// A confidential client of the default tenant whose secret is `{id}-secret`.
    pub fn app(&self, id: &str) -> App {
        App { issuer: self.issuer.clone(), id: id.to_owned(), secret: Some(format!("{id}-secret")) }
    }

    pub fn public_app(&self, id: &str) -> App {
        App { secret: None, ..self.app(id) }
    }

    pub async fn get(&self, route: &str) -> Reply {
        send(http().get(self.url(route))).await
    }

    /// An access token with every admin right.
    pub async fn admin_token(&self) -> String {
        self.app("admin").token(&[("grant_type", "client_credentials")]).await.text("access_token")
    }

    /// Runs the binary on this server's configuration and data.
    pub fn cli(&self, arguments: &[&str]) -> Output {
        Command::new(env!("CARGO_BIN_EXE_doorward")).current_dir(self.folder.path()).args(arguments).output().unwrap()
    }

    /// The first column, which must be text, of what a statement yields.
    pub async fn sql(&self, statement: &str) -> Vec<String> {
        let statement = AssertSqlSafe(statement.to_owned());
        match &self.database_url {
            Some(url) => {
                sqlx::query_scalar(statement).fetch_all(&mut PgConnection::connect(url).await.unwrap()).await.unwrap()
            }
            None => sqlx::query_scalar(statement).fetch_all(&mut self.sqlite().await).await.unwrap(),
        }
    }

    /// Everything that is stored, as text.
    pub async fn dump(&self) -> String {
        if self.database_url.is_none() {
            let files = ["doorward.db", "doorward.db-wal"]
                .map(|name| std::fs::read(self.data_dir().join(name)).unwrap_or_default());
            return String::from_utf8_lossy(&files.concat()).into_owned();
        }
        let mut all = String::new();
        for table in self.sql("SELECT CAST(tablename AS TEXT) FROM pg_tables WHERE schemaname = 'public'").await {
            all += &self.sql(&format!("SELECT CAST(t AS TEXT) FROM {table} t")).await.join("\n");
        }
        all
    }

    /// Runs `work` while PostgreSQL drops and refuses connections, or SQLite's writer is locked out.
    pub async fn during_outage<T>(&self, work: impl Future<Output = T>) -> T {
        // A server's own changes empty its memory once more at the next poll. It refills within seconds.
        self.settle();
        self.get("/.well-known/jwks.json").await;
        let Some(url) = &self.database_url else {
            let mut holder = self.sqlite().await;
            sqlx::raw_sql("BEGIN IMMEDIATE").execute(&mut holder).await.unwrap();
            let outcome = work.await;
            holder.close().await.unwrap();
            return outcome;
        };
        let name = url::Url::parse(url).unwrap().path()[1..].to_owned();
        let mut operator = PgConnection::connect(&std::env::var("DOORWARD_TEST_DATABASE_URL").unwrap()).await.unwrap();
        let mut run = async |sql: String| sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut operator).await.unwrap();
        run(format!("ALTER DATABASE {name} ALLOW_CONNECTIONS false")).await;
        run(format!("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'")).await;
        let outcome = work.await;
        run(format!("ALTER DATABASE {name} ALLOW_CONNECTIONS true")).await;
        // The server learns that the database is back at its next poll.
        self.settle();
        outcome
    }

    async fn sqlite(&self) -> sqlx::SqliteConnection {
        sqlx::SqliteConnection::connect(&format!("sqlite://{}", self.data_dir().join("doorward.db").display()))
            .await
            .unwrap()
    }

    /// The names of the audit log's events, oldest first.
    pub async fn events(&self) -> Vec<String> {
        self.sql("SELECT event FROM audit ORDER BY id").await
    }

    /// The admin's explanation of a refused request.
    pub async fn explanation(&self, reply: &Reply) -> serde_json::Value {
        self.settle();
        let found =
            self.sql(&format!("SELECT body FROM refusals WHERE request_id = '{}'", reply.header("x-request-id"))).await;
        serde_json::from_str(found.first().unwrap_or_else(|| panic!("no refusal was kept for {reply:?}"))).unwrap()
    }
}

/// Hundreds of databases left to the end would take gigabytes, and minutes to delete.
impl Drop for TestServer {
    fn drop(&mut self) {
        self.server = None;
        let Some(url) = self.database_url.take() else { return };
        let statement = format!("DROP DATABASE {} WITH (FORCE)", &url::Url::parse(&url).unwrap().path()[1..]);
        let work = async move {
            let mut operator = PgConnection::connect(&std::env::var("DOORWARD_TEST_DATABASE_URL").unwrap()).await?;
            sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut operator).await
        };
        // On a thread of its own, since the test's runtime cannot be entered from here.
        let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        if let Err(error) = std::thread::spawn(move || runtime().block_on(work)).join().unwrap() {
            eprintln!("the test's database was left behind: {error}");
        }
    }
}

/// Below the kernel's ephemeral range and never handed out twice, so a port stays free while its
/// server is stopped.
fn free_listener() -> TcpListener {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let candidate = || 2000 + (std::process::id() % 16 * 600 + NEXT.fetch_add(1, Ordering::Relaxed)) % 10_000;
    std::iter::repeat_with(candidate)
        .take(10_000)
        .find_map(|port| TcpListener::bind(format!("127.0.0.1:{port}")).ok())
        .unwrap()
}

async fn new_postgres_database() -> Option<String> {
    let mut url = url::Url::parse(&std::env::var("DOORWARD_TEST_DATABASE_URL").ok()?).unwrap();
    let mut suffix = [0; 8];
    openssl::rand::rand_bytes(&mut suffix).unwrap();
    let name = format!("test_{:x}", u64::from_le_bytes(suffix));
    let mut connection = PgConnection::connect(url.as_str()).await.unwrap();
    sqlx::raw_sql(AssertSqlSafe(format!("CREATE DATABASE {name}"))).execute(&mut connection).await.unwrap();
    url.set_path(&name);
    Some(url.into())
}
