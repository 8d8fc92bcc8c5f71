//! The five interfaces that only the platform's server can serve, as doors to [`forward`](super::forward).

use super::forward::Refusal;
use super::wit::{clients, invoicing, scheduler, services, types::*, ui_proxy};
use super::{Invoked, RunnerPre};
use crate::model::Capability::{self, Clients, Invoicing, Scheduler, Services};
use crate::runtime::instance::sandbox::Sandbox;
use serde_json::json;

/// Those of these interfaces that a guest imports.
pub fn forwarded_imports(guest: &RunnerPre<Sandbox>) -> Vec<String> {
    let world = guest.instance_pre().component().component_type();
    let forwarded = Capability::ALL.into_iter().filter_map(Capability::forwarded_interface);
    let names = forwarded.map(|interface| format!("alga:extension/{interface}"));
    names.filter(|name| world.imports(guest.engine()).any(|(it, _)| it == name)).collect()
}

macro_rules! errors_by_status {
    ($($error:ident { $($status:pat => $case:ident),* })*) => {$(
        impl From<Refusal> for $error {
            fn from(refusal: Refusal) -> Self {
                match refusal.status.as_u16() {
                    $($status => Self::$case,)*
                    _ => Self::Internal,
                }
            }
        }
    )*};
}

errors_by_status! {
    ProxyError { 401 | 403 | 429 => Denied, 404 => RouteNotFound, 400..500 => BadRequest }
    SchedulerError { 401 | 403 => Denied, 400 => ValidationFailed, 404 => NotFound, 429 => QuotaExceeded }
    ClientReadError { 401 | 403 => NotAllowed, 400 => InvalidInput }
    ServiceReadError { 401 | 403 => NotAllowed, 400 => InvalidInput }
}

impl ui_proxy::Host for Invoked {
    async fn call_route(
        &mut self,
        route: String,
        payload: Option<Vec<u8>>,
    ) -> Result<Vec<u8>, ProxyError> {
        let answer = self.proxy(&route, payload).await;
        Ok(answer.inspect_err(|it| self.explain("ui-proxy.call-route", &it.message))?.into())
    }
}

impl scheduler::Host for Invoked {
    async fn list_schedules(&mut self) -> Result<Vec<ScheduleInfo>, SchedulerError> {
        Ok(self.operate((Scheduler, "list"), json!({}), "schedules").await?)
    }

    async fn get_schedule(&mut self, id: String) -> Result<Option<ScheduleInfo>, SchedulerError> {
        Ok(self.operate((Scheduler, "get"), json!({"scheduleId": id}), "schedule").await?)
    }

    async fn create_schedule(&mut self, input: CreateScheduleInput) -> CreateScheduleResult {
        let created = self.operate((Scheduler, "create"), json!(input), "").await;
        created.unwrap_or_else(|Refusal { message, field_errors, .. }| CreateScheduleResult {
            success: false,
            schedule_id: None,
            error: Some(message),
            field_errors,
        })
    }

    async fn update_schedule(
        &mut self,
        id: String,
        input: UpdateScheduleInput,
    ) -> UpdateScheduleResult {
        let mut fields = json!(input);
        fields["scheduleId"] = id.into();
        let updated = self.operate((Scheduler, "update"), fields, "").await;
        updated.unwrap_or_else(|Refusal { message, field_errors, .. }| UpdateScheduleResult {
            success: false,
            error: Some(message),
            field_errors,
        })
    }

    async fn delete_schedule(&mut self, id: String) -> DeleteScheduleResult {
        let deleted = self.operate((Scheduler, "delete"), json!({"scheduleId": id}), "").await;
        deleted
            .unwrap_or_else(|it| DeleteScheduleResult { success: false, error: Some(it.message) })
    }

    async fn get_endpoints(&mut self) -> Result<Vec<EndpointInfo>, SchedulerError> {
        Ok(self.operate((Scheduler, "getEndpoints"), json!({}), "endpoints").await?)
    }
}

impl invoicing::Host for Invoked {
    async fn create_manual_invoice(
        &mut self,
        input: CreateManualInvoiceInput,
    ) -> CreateManualInvoiceResult {
        let created = self.operate((Invoicing, "createManualInvoice"), json!(input), "").await;
        created.unwrap_or_else(|Refusal { message, field_errors, .. }| CreateManualInvoiceResult {
            success: false,
            invoice_id: None,
            invoice_number: None,
            status: None,
            subtotal: None,
            tax: None,
            total: None,
            error: Some(message),
            field_errors,
        })
    }
}

impl clients::Host for Invoked {
    async fn list_clients(
        &mut self,
        input: ClientsListInput,
    ) -> Result<ClientsListResult, ClientReadError> {
        Ok(self.operate((Clients, "list"), self.with_user(json!(input)), "").await?)
    }

    async fn get_client(&mut self, id: String) -> Result<Option<ClientSummary>, ClientReadError> {
        Ok(self.operate((Clients, "get"), self.with_user(json!({"clientId": id})), "item").await?)
    }
}

impl services::Host for Invoked {
    async fn list_services(
        &mut self,
        input: ServicesListInput,
    ) -> Result<ServicesListResult, ServiceReadError> {
        Ok(self.operate((Services, "list"), self.with_user(json!(input)), "").await?)
    }

    async fn get_service(
        &mut self,
        id: String,
    ) -> Result<Option<ServiceSummary>, ServiceReadError> {
        Ok(self
            .operate((Services, "get"), self.with_user(json!({"serviceId": id})), "item")
            .await?)
    }
}
