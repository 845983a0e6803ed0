//! The gRPC services that each role serves, with every RPC, message field and enum value, as
//! reflection describes them.

use futures_util::stream;
use prost::Message;
use prost_types::field_descriptor_proto::Label;
use prost_types::{
    DescriptorProto, EnumDescriptorProto, FileDescriptorProto, ServiceDescriptorProto,
};
use tonic::Code;
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;

use crate::rig::cluster::Cluster;
use crate::rig::facts::Facts;
use crate::rig::wire::{connect, grpc};

const STANDARD_RPCS: [&str; 3] = [
    "/grpc.health.v1.Health/Check",
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
];

/// Release 1 did not have it, and its answer never ends.
const ENDLESS_RPC: &str = "/cito.v1.Chain/Follow";

#[tokio::test(flavor = "multi_thread")]
async fn every_rpc_and_field_is_still_served() {
    let cluster = Cluster::up("");
    let mut facts = Facts::default();
    for role in ["chain", "client", "node-0"] {
        let port = cluster.grpc_port(role);
        let mut paths = Vec::from(STANDARD_RPCS.map(String::from));
        for name in services(port).await {
            let file = file_of(port, &name).await;
            note_file(&mut facts, &file);
            let short_name = name.rsplit('.').next().unwrap();
            let service = file.service.iter().find(|one| one.name() == short_name);
            for method in &service.unwrap().method {
                paths.push(format!("/{name}/{}", method.name()));
            }
        }
        paths.retain(|path| path != ENDLESS_RPC);
        // A description alone does not show that anything stands behind it.
        for path in paths {
            if grpc(port, &path, stream::iter([()])).await != Code::Unimplemented {
                facts.add(role, format!("serves {path}"));
            }
        }
    }
    facts.assert_include("rpcs.txt");
}

async fn reflect(port: u16, question: MessageRequest) -> MessageResponse {
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(question),
    };
    let mut reflection = ServerReflectionClient::new(connect(port).await);
    let answers = reflection.server_reflection_info(stream::iter([request]));
    let mut answers = answers.await.unwrap().into_inner();
    let answer = answers.message().await.unwrap().unwrap();
    answer.message_response.unwrap()
}

/// The full names of cito's own services at this port.
async fn services(port: u16) -> Vec<String> {
    let answer = reflect(port, MessageRequest::ListServices(String::new())).await;
    let MessageResponse::ListServicesResponse(list) = answer else {
        panic!("no list of services: {answer:?}");
    };
    let names = list.service.into_iter().map(|service| service.name);
    names.filter(|name| name.starts_with("cito.v1.")).collect()
}

async fn file_of(port: u16, symbol: &str) -> FileDescriptorProto {
    let answer = reflect(port, MessageRequest::FileContainingSymbol(symbol.into())).await;
    let MessageResponse::FileDescriptorResponse(files) = answer else {
        panic!("no file has {symbol}: {answer:?}");
    };
    FileDescriptorProto::decode(&files.file_descriptor_proto[0][..]).unwrap()
}

/// Programs generate code from a file by its name, so that is pinned with what it declares.
fn note_file(facts: &mut Facts, file: &FileDescriptorProto) {
    for service in &file.service {
        note_service(facts, file.name(), service);
    }
    for message in &file.message_type {
        note_message(facts, file.name(), "", message);
    }
    for enumeration in &file.enum_type {
        note_enum(facts, file.name(), "", enumeration);
    }
}

fn local(type_name: &str) -> &str {
    type_name.trim_start_matches(".cito.v1.")
}

fn note_service(facts: &mut Facts, file: &str, service: &ServiceDescriptorProto) {
    let stream = |is_stream| if is_stream { "stream " } else { "" };
    for method in &service.method {
        let fact = format!(
            "rpc {}.{}({}{}) returns ({}{})",
            service.name(),
            method.name(),
            stream(method.client_streaming()),
            local(method.input_type()),
            stream(method.server_streaming()),
            local(method.output_type()),
        );
        facts.add(file, fact);
    }
}

fn note_message(facts: &mut Facts, file: &str, scope: &str, message: &DescriptorProto) {
    let scope = format!("{scope}{}.", message.name());
    for field in &message.field {
        let mut kind = match &field.type_name {
            Some(name) => local(name).to_owned(),
            None => format!("{:?}", field.r#type()).to_lowercase(),
        };
        if field.label() == Label::Repeated {
            kind = format!("repeated {kind}");
        }
        if let Some(oneof) = field.oneof_index {
            kind += &format!(", in oneof {}", message.oneof_decl[oneof as usize].name());
        }
        facts.add(
            file,
            format!("{scope}{} = {}: {kind}", field.name(), field.number()),
        );
    }
    for nested in &message.nested_type {
        note_message(facts, file, &scope, nested);
    }
    for enumeration in &message.enum_type {
        note_enum(facts, file, &scope, enumeration);
    }
}

fn note_enum(facts: &mut Facts, file: &str, scope: &str, enumeration: &EnumDescriptorProto) {
    let name = enumeration.name();
    for value in &enumeration.value {
        facts.add(
            file,
            format!("{scope}{name}.{} = {}", value.name(), value.number()),
        );
    }
}
