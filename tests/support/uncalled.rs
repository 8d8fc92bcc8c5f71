//! An address for tests of guards, which nothing may connect to.

use std::{
    io::ErrorKind,
    net::{SocketAddr, TcpListener},
};

pub struct Uncalled(TcpListener);

impl Uncalled {
    pub fn listen() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    #[track_caller]
    pub fn assert_nobody_came(&self) {
        assert_eq!(self.0.accept().expect_err("something connected").kind(), ErrorKind::WouldBlock);
    }
}
