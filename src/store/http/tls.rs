//! TLS, and which certificates are trusted.
//!
//! `ureq`'s own TLS takes no verifier, and the usual one refuses a self-signed certificate even if
//! the user has named that very certificate as trusted.

use std::io::{Read, Write};
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    AlertDescription, CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct,
    RootCertStore, SignatureScheme, StreamOwned,
};
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, Either, LazyBuffers, NextTimeout, Transport,
    TransportAdapter,
};

use crate::error::describe;
use crate::store::retry::Fault;

/// Starts TLS on each connection to an `https` URL. Without settings, it expects no such URL.
#[derive(Debug, Default)]
pub(super) struct TlsConnector(Option<Arc<ClientConfig>>);

impl TlsConnector {
    /// One that trusts the system's certificates, and those in the file `ca_bundle`.
    pub(super) fn trusting(ca_bundle: Option<&str>) -> Result<Self, Fault> {
        #[allow(deprecated, reason = "the provider with post-quantum keys is far slower to build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let (trusted, mut roots) = (trusted_certificates(ca_bundle)?, RootCertStore::empty());
        roots.add_parsable_certificates(trusted.iter().cloned());
        let usual = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone())
            .build()
            .map_err(|_| Fault::permanent("none of the certificates to trust is valid"))?;
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| fault(&error))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Verifier { usual, trusted }))
            .with_no_client_auth();
        Ok(Self(Some(Arc::new(config))))
    }
}

fn trusted_certificates(ca_bundle: Option<&str>) -> Result<Vec<CertificateDer<'static>>, Fault> {
    let system = rustls_native_certs::load_native_certs();
    let mut trusted = system.certs;
    if let Some(path) = ca_bundle {
        let failure = |why: String| Fault::permanent(format!("the CA bundle {path}: {why}"));
        let pem = std::fs::read(path).map_err(|cause| failure(describe(&cause)))?;
        let pem = pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&pem);
        let named: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
        let named = named.map_err(|error| failure(error.to_string()))?;
        if named.is_empty() {
            return Err(failure("it has no certificate in PEM form".into()));
        }
        trusted.extend(named);
    }
    // One unreadable file among the system's matters only if the server's root was in it.
    if trusted.is_empty() {
        let why = system.errors.first().map(|error| format!(" ({error})")).unwrap_or_default();
        let message = "found no certificates to trust; install some, or set SSL_CERT_FILE";
        return Err(Fault::permanent(message).and(why.replace(" (os error", " (error")));
    }
    Ok(trusted)
}

/// Accepts what the usual verifier does, and a server's certificate that is itself trusted.
#[derive(Debug)]
struct Verifier {
    usual: Arc<WebPkiServerVerifier>,
    trusted: Vec<CertificateDer<'static>>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.usual.verify_server_cert(own, intermediates, name, ocsp, now) {
            // It has no known issuer, or is marked as an authority. Its dates are checked before
            // either of those, and its name only after.
            Err(rustls::Error::InvalidCertificate(
                CertificateError::UnknownIssuer | CertificateError::Other(_),
            )) if self.trusted.iter().any(|trusted| trusted[..] == own[..]) => {
                verify_server_name(&ParsedCertificate::try_from(own)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            outcome => outcome,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}

impl<Plain: Transport> Connector<Plain> for TlsConnector {
    type Out = Either<Plain, TlsTransport>;

    fn connect(
        &self,
        details: &ConnectionDetails<'_>,
        plain: Option<Plain>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        let Some(plain) = plain else { return Ok(None) };
        if !details.needs_tls() {
            return Ok(Some(Either::A(plain)));
        }
        let config = self.0.clone().ok_or(ureq::Error::TlsRequired)?;
        let host = details.uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let name = ServerName::try_from(host.to_owned())
            .map_err(|_| ureq::Error::Tls("no certificate can have the host's name"))?;
        let mut session = ClientConnection::new(config, name)?;
        let mut socket = TransportAdapter::new(plain.boxed(), details.current_time.clone());
        socket.set_timeout(details.timeout);
        session.complete_io(&mut socket)?;
        let sizes = details.config;
        Ok(Some(Either::B(TlsTransport {
            stream: StreamOwned::new(session, socket),
            buffers: LazyBuffers::new(sizes.input_buffer_size(), sizes.output_buffer_size()),
        })))
    }
}

/// A connection whose handshake is done.
pub(super) struct TlsTransport {
    stream: StreamOwned<ClientConnection, TransportAdapter>,
    buffers: LazyBuffers,
}

impl std::fmt::Debug for TlsTransport {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("TlsTransport")
    }
}

impl Transport for TlsTransport {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        self.stream.write_all(&self.buffers.output()[..amount])?;
        Ok(self.stream.flush()?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        let count = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(count);
        Ok(count > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}

/// The fault for an error of TLS. It is transient if bytes garbled on the way can cause it.
pub(super) fn fault(error: &rustls::Error) -> Fault {
    use AlertDescription::{BadRecordMac, DecodeError, InternalError, RecordOverflow};
    use rustls::Error::*;
    let message = format!("TLS failed: {error}");
    match error {
        InvalidCertificate(CertificateError::UnknownIssuer) => Fault::permanent(
            "the server's certificate is from an unknown authority; \
             name a private one in SSL_CERT_FILE",
        ),
        InvalidCertificate(CertificateError::Other(_)) => Fault::permanent(message)
            .and("; if the certificate is self-signed, name it in SSL_CERT_FILE"),
        DecryptError
        | InvalidMessage(_)
        | InappropriateMessage { .. }
        | PeerSentOversizedRecord
        | AlertReceived(
            BadRecordMac
            | DecodeError
            | InternalError
            | RecordOverflow
            | AlertDescription::DecryptError,
        ) => Fault::transient(message),
        _ => Fault::permanent(message),
    }
}
