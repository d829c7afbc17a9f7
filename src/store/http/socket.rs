//! What hfa adds to a TCP connection: the rate limit, and hearing a refusal in mid-request.
//!
//! `ureq` reads no reply until it has sent the whole body. A server that refuses early and closes
//! the connection would look like a broken pipe, and its reason would be lost.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use ureq::Error;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, Either, NextTimeout, Transport,
};

use crate::store::rate::RateLimit;

/// A refusal that has broken the sending is already here, so the look for one is brief.
const WAIT_FOR_REFUSAL: Duration = Duration::from_millis(100);

/// Makes a [`Socket`] of each new TCP connection.
#[derive(Debug)]
pub(super) struct SocketConnector(pub(super) Arc<RateLimit>);

impl<Tcp: Transport> Connector<Tcp> for SocketConnector {
    type Out = Either<Tcp, Socket<Tcp>>;

    fn connect(
        &self,
        details: &ConnectionDetails<'_>,
        tcp: Option<Tcp>,
    ) -> Result<Option<Self::Out>, Error> {
        // A tunnel runs through the connection to the proxy, which is a socket already.
        if details.config.proxy().is_some() {
            return Ok(tcp.map(Either::A));
        }
        let rate = Arc::clone(&self.0);
        Ok(tcp.map(|tcp| Either::B(Socket { tcp, rate, state: State::Open })))
    }
}

/// A TCP connection to a server or a proxy.
#[derive(Debug)]
pub(super) struct Socket<Tcp> {
    tcp: Tcp,
    rate: Arc<RateLimit>,
    state: State,
}

/// Whether the server still takes what is sent.
#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Open,
    /// It does not, and its reply waits in the buffer. The rest of the request is dropped.
    Refused,
    /// The reader has been told of that reply.
    RefusalIsRead,
}

impl<Tcp: Transport> Transport for Socket<Tcp> {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.tcp.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        if self.state != State::Open {
            return Ok(());
        }
        self.rate.wait_for(amount).map_err(io::Error::from)?;
        let Err(failure) = self.tcp.transmit_output(amount, timeout) else { return Ok(()) };
        match self.tcp.await_input(NextTimeout { after: WAIT_FOR_REFUSAL.into(), ..timeout }) {
            Ok(true) => self.state = State::Refused,
            Ok(false) | Err(_) => return Err(failure),
        }
        Ok(())
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        if self.state == State::Refused {
            self.state = State::RefusalIsRead;
            return Ok(true);
        }
        let unread = self.tcp.buffers().input().len();
        let has_more = self.tcp.await_input(timeout)?;
        let received = self.tcp.buffers().input().len().saturating_sub(unread);
        self.rate.wait_for(received).map_err(io::Error::from)?;
        Ok(has_more)
    }

    fn is_open(&mut self) -> bool {
        self.state == State::Open && self.tcp.is_open()
    }
}
