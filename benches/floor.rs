//! The floor that `benches/compare` measures against: bare actix-web handlers that make the same
//! signatures and hash as Doorward, with the same libraries, and do nothing else.
//!
//! `floor --listen ADDRESS [--argon2 KIB,ITERATIONS,LANES]`

use std::error::Error;
use std::sync::Mutex;

use actix_web::error::ErrorInternalServerError as failure;
use actix_web::web::{self, Bytes, Data};
use actix_web::{App, HttpResponse, HttpServer, Result};
use argon2::{Algorithm, Argon2, Block, Params, Version};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use clap::Parser;
use josekit::jws::{JwsSigner, RS256};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING as P256, EcdsaKeyPair};

/// About as long as those of a real access token.
const CLAIMS: &str = r#"{"iss":"http://127.0.0.1:8080","sub":"a-client","iat":1800000000,"exp":1800000900,"aud":"http://127.0.0.1:8080","client_id":"a-client","jti":"0123456789abcdefghijkl","scope":"reports.read","org_id":"default"}"#;

#[derive(Parser)]
struct Arguments {
    #[arg(long)]
    listen: String,
    #[arg(long, value_delimiter = ',', default_values_t = [7168, 5, 1])]
    argon2: Vec<u32>,
}

struct Floor {
    rsa: Box<dyn JwsSigner>,
    p256: EcdsaKeyPair,
    argon2: Argon2<'static>,
    memory: Mutex<hash_memory::Memory>,
    /// The header and claims, encoded, for RS256 and for ES256.
    unsigned: [String; 2],
}

impl Floor {
    fn rs256(&self) -> Result<String> {
        let signature = self.rsa.sign(self.unsigned[0].as_bytes()).map_err(failure)?;
        Ok(format!("{}.{}", self.unsigned[0], URL_SAFE_NO_PAD.encode(signature)))
    }

    fn es256(&self) -> Result<String> {
        let signature = self.p256.sign(&SystemRandom::new(), self.unsigned[1].as_bytes()).map_err(failure)?;
        Ok(format!("{}.{}", self.unsigned[1], URL_SAFE_NO_PAD.encode(signature)))
    }

    fn both_tokens(&self) -> Result<HttpResponse> {
        Ok(json(format!(r#"{{"access_token":"{}","id_token":"{}"}}"#, self.rs256()?, self.rs256()?)))
    }

    fn hash(&self, password: &[u8]) -> Result<()> {
        let mut memory = self.memory.lock().map_err(|_| failure("a hash panicked"))?;
        let blocks: &mut [Block] = memory.blocks(self.argon2.params().block_count()).map_err(failure)?;
        self.argon2
            .hash_password_into_with_memory(password, b"sixteen byte salt", &mut [0; 32], blocks)
            .map_err(failure)
    }
}

/// The server's own, so that the floor's hash is no slower for lack of huge pages.
#[path = "../src/crypto/pool/memory.rs"]
mod hash_memory;

fn json(body: String) -> HttpResponse {
    HttpResponse::Ok().content_type("application/json").body(body)
}

fn one_token(token: Result<String>) -> Result<HttpResponse> {
    Ok(json(format!(r#"{{"access_token":"{}"}}"#, token?)))
}

fn main() -> Result<(), Box<dyn Error>> {
    actix_web::rt::System::new().block_on(serve())
}

async fn serve() -> Result<(), Box<dyn Error>> {
    let Arguments { listen, argon2 } = Arguments::parse();
    let [kibibytes, iterations, lanes] = argon2[..] else { return Err("--argon2 takes three numbers".into()) };
    let random = SystemRandom::new();
    let pkcs8 = EcdsaKeyPair::generate_pkcs8(&P256, &random).map_err(failure)?;
    let unsigned = |algorithm| {
        let header = format!(r#"{{"alg":"{algorithm}","typ":"at+jwt","kid":"0123456789abcdefghijkl"}}"#);
        format!("{}.{}", URL_SAFE_NO_PAD.encode(header), URL_SAFE_NO_PAD.encode(CLAIMS))
    };
    let params = Params::new(kibibytes, iterations, lanes, None).map_err(failure)?;
    let floor = Data::new(Floor {
        rsa: Box::new(RS256.signer_from_der(RS256.generate_key_pair(2048)?.to_der_private_key())?),
        p256: EcdsaKeyPair::from_pkcs8(&P256, pkcs8.as_ref(), &random).map_err(failure)?,
        argon2: Argon2::new(Algorithm::Argon2id, Version::V0x13, params),
        memory: Mutex::default(),
        unsigned: ["RS256", "ES256"].map(unsigned),
    });
    let application = move || {
        App::new()
            .app_data(floor.clone())
            .route("/rs256", web::post().to(async |floor: Data<Floor>, _: Bytes| one_token(floor.rs256())))
            .route("/es256", web::post().to(async |floor: Data<Floor>, _: Bytes| one_token(floor.es256())))
            .route("/refresh", web::post().to(async |floor: Data<Floor>, _: Bytes| floor.both_tokens()))
            .route(
                "/login",
                web::post()
                    .to(async |floor: Data<Floor>, form: Bytes| floor.hash(&form).and_then(|()| floor.both_tokens())),
            )
            .route("/healthz", web::get().to(HttpResponse::Ok))
    };
    Ok(HttpServer::new(application).tcp_nodelay(true).bind(listen)?.run().await?)
}
