//! A private certificate authority, and a TLS front for servers that are built without TLS.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{ServerConfig, crypto::aws_lc_rs, pki_types::PrivateKeyDer};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    task::JoinSet,
};
use tokio_rustls::TlsAcceptor;
use tokio_util::task::AbortOnDropHandle;

/// A certificate for 127.0.0.1.
pub struct Identity {
    /// The PEM files of the authority, the certificate and its key.
    pub ca: PathBuf,
    pub certificate: PathBuf,
    pub key: PathBuf,
    config: Arc<ServerConfig>,
}

impl Identity {
    pub fn issue(folder: &Path) -> Self {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority.distinguished_name.push(DnType::CommonName, "Tollgate's tests");
        let authority =
            CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new(["127.0.0.1".to_owned()])
            .unwrap()
            .signed_by(&key, &authority)
            .unwrap();
        let write = |pem: String| {
            let path = folder.join(format!("{:x}.pem", rand::random::<u64>()));
            std::fs::write(&path, pem).unwrap();
            path
        };
        let config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(
                vec![certificate.der().clone()],
                PrivateKeyDer::try_from(key.serialize_der()).unwrap(),
            );
        Self {
            ca: write(authority.pem()),
            certificate: write(certificate.pem()),
            key: write(key.serialize_pem()),
            config: Arc::new(config.unwrap()),
        }
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        TlsAcceptor::from(self.config.clone())
    }

    /// Takes TLS on `listener`, and passes the plain bytes to a loopback port.
    pub fn front(&self, listener: TcpListener, port: u16) -> AbortOnDropHandle<()> {
        self.front_after(listener, port, b"")
    }

    /// The same for Postgres, whose clients first ask for TLS. One that does not is cut off.
    pub fn postgres_front(&self, listener: TcpListener, port: u16) -> AbortOnDropHandle<()> {
        self.front_after(listener, port, b"\0\0\0\x08\x04\xd2\x16\x2f")
    }

    fn front_after(
        &self,
        listener: TcpListener,
        port: u16,
        request: &'static [u8],
    ) -> AbortOnDropHandle<()> {
        let acceptor = self.acceptor();
        AbortOnDropHandle::new(tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((mut client, _)) = listener.accept().await {
                let acceptor = acceptor.clone();
                connections.spawn(async move {
                    let mut asked = vec![0; request.len()];
                    client.read_exact(&mut asked).await?;
                    if asked != request {
                        return Ok((0, 0));
                    } else if !request.is_empty() {
                        client.write_all(b"S").await?;
                    }
                    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
                    client.set_nodelay(true).and(server.set_nodelay(true))?;
                    tokio::io::copy_bidirectional(&mut acceptor.accept(client).await?, &mut server)
                        .await
                });
            }
        }))
    }
}
