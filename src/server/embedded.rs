//! A server inside another program, such as a test.

use std::io;
use std::net::TcpListener;
use std::sync::mpsc;
use std::thread::JoinHandle;

use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use super::Running;
use crate::clock::Clock;
use crate::config::Config;
use crate::error::Result;

/// A running server with threads of its own. Dropping it shuts it down.
pub struct Server {
    commands: Option<UnboundedSender<(Command, mpsc::Sender<Result<()>>)>>,
    thread: Option<JoinHandle<()>>,
}

enum Command {
    Settle,
    Reload(Box<Config>),
}

impl Server {
    /// Serves on `listener`, configured by the text of a `doorward.toml`. The environment is not read.
    pub fn start(config: &str, listener: TcpListener, clock: Clock) -> io::Result<Self> {
        let mut config = Config::from_text(config).map_err(io::Error::other)?;
        config.server.listen = listener.local_addr()?.to_string();
        let (commands, mut requests) = unbounded_channel::<(Command, mpsc::Sender<Result<()>>)>();
        let (report, started) = mpsc::channel();
        let serve = async move || {
            let running = match Running::start(config, clock, listener).await {
                Ok(running) => running,
                Err(error) => return drop(report.send(Err(error))),
            };
            let _ = report.send(Ok(()));
            while let Some((command, reply)) = requests.recv().await {
                let _ = reply.send(match command {
                    Command::Settle => running.jobs.settle().await,
                    Command::Reload(mut config) => {
                        config.server.listen.clone_from(&running.cx.config.server.listen);
                        running.reload(&config).await
                    }
                });
            }
            running.http.stop(false).await;
            running.stop().await;
        };
        let thread = std::thread::spawn(move || actix_web::rt::System::new().block_on(serve()));
        outcome(&started).map(|()| Self { commands: Some(commands), thread: Some(thread) })
    }

    /// Runs the background work that is due, such as deliveries and sweeps, and waits for it.
    pub fn settle(&self) -> io::Result<()> {
        self.run(Command::Settle)
    }

    /// Takes the text of a new `doorward.toml`, as SIGHUP does. On an error nothing has changed.
    pub fn reload(&self, config: &str) -> io::Result<()> {
        self.run(Command::Reload(Box::new(Config::from_text(config).map_err(io::Error::other)?)))
    }

    fn run(&self, command: Command) -> io::Result<()> {
        let (reply, done) = mpsc::channel();
        let sent = self.commands.as_ref().and_then(|commands| commands.send((command, reply)).ok());
        sent.ok_or_else(|| io::Error::other("the server has stopped"))?;
        outcome(&done)
    }
}

fn outcome(receiver: &mpsc::Receiver<Result<()>>) -> io::Result<()> {
    receiver.recv().map_err(io::Error::other)?.map_err(io::Error::other)
}

impl Drop for Server {
    fn drop(&mut self) {
        self.commands = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
