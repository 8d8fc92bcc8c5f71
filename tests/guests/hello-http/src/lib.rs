//! A plain `wasi:http` component. Its root path works on any host; the others misbehave.

use wasip2::http::{
    outgoing_handler,
    types::{
        Fields, IncomingRequest, Method, OutgoingBody, OutgoingRequest, OutgoingResponse,
        ResponseOutparam, Scheme,
    },
};

struct Hello;
wasip2::http::proxy::export!(Hello);

impl wasip2::exports::http::incoming_handler::Guest for Hello {
    fn handle(request: IncomingRequest, outlet: ResponseOutparam) {
        let path = request.path_with_query().unwrap_or_default();
        if path == "/silent" {
            return std::mem::forget(outlet);
        }
        if path == "/only-a-length" {
            let length = [("content-length".to_owned(), b"1234".to_vec())];
            let response = OutgoingResponse::new(Fields::from_list(&length).unwrap());
            let body = response.body().unwrap();
            ResponseOutparam::set(outlet, Ok(response));
            return OutgoingBody::finish(body, None).unwrap();
        }
        let text = match path.strip_prefix("/fetch/") {
            Some(authority) => fetch(authority),
            None if path == "/long-strings" => set_long_strings(),
            None if path == "/authority" => request.authority().unwrap(),
            None => "hello".to_owned(),
        };
        let response = OutgoingResponse::new(Fields::new());
        let body = response.body().unwrap();
        ResponseOutparam::set(outlet, Ok(response));
        let stream = body.write().unwrap();
        stream.blocking_write_and_flush(text.as_bytes()).unwrap();
        while path == "/endless" && stream.blocking_write_and_flush(&[b'x'; 4096]).is_ok() {}
        drop(stream);
        OutgoingBody::finish(body, None).unwrap();
    }
}

fn fetch(authority: &str) -> String {
    let request = OutgoingRequest::new(Fields::new());
    request.set_scheme(Some(&Scheme::Http)).unwrap();
    request.set_authority(Some(authority)).unwrap();
    request.set_path_with_query(Some("/")).unwrap();
    let answer = outgoing_handler::handle(request, None).and_then(|pending| {
        pending.subscribe().block();
        pending.get().unwrap().unwrap()
    });
    format!("{:?}", answer.map(|response| response.status()))
}

fn set_long_strings() -> String {
    let (request, long) = (OutgoingRequest::new(Fields::new()), "A".repeat(70_000));
    let results = [
        request.set_method(&Method::Other("SHORT".into())),
        request.set_method(&Method::Other(long.clone())),
        request.set_authority(Some(&long)),
        request.set_path_with_query(Some(&format!("/{long}"))),
    ];
    format!("{results:?}")
}
