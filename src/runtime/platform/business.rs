//! The five interfaces that belong to the platform's own business. A component imports them whether
//! or not it calls them, so they link; and each refuses as the platform does without its capability.

use super::wit::{clients, invoicing, scheduler, services, types::*, ui_proxy};
use super::{Invoked, RunnerPre};
use crate::{model::Capability, runtime::instance::sandbox::Sandbox};

const CAUSE: &str = "this is the platform's own business, which alga-host does not provide";

/// Those of these interfaces that a guest imports.
pub fn refusing_imports(guest: &RunnerPre<Sandbox>) -> Vec<String> {
    let world = guest.instance_pre().component().component_type();
    let refusing = Capability::ALL.into_iter().filter_map(Capability::refusing_interface);
    let names = refusing.map(|interface| format!("alga:extension/{interface}"));
    names.filter(|name| world.imports(guest.engine()).any(|(it, _)| it == name)).collect()
}

impl Invoked {
    fn refuse<T, E>(&self, function: &str, error: E) -> Result<T, E> {
        self.explain(function, CAUSE);
        Err(error)
    }

    /// For the functions whose result has a message in place of an error.
    fn refusal(&self, function: &str) -> Option<String> {
        self.explain(function, CAUSE);
        Some(format!("Permission denied: {CAUSE}"))
    }
}

impl ui_proxy::Host for Invoked {
    async fn call_route(&mut self, _: String, _: Option<Vec<u8>>) -> Result<Vec<u8>, ProxyError> {
        self.refuse("ui-proxy.call-route", ProxyError::Denied)
    }
}

impl scheduler::Host for Invoked {
    async fn list_schedules(&mut self) -> Result<Vec<ScheduleInfo>, SchedulerError> {
        self.refuse("scheduler.list-schedules", SchedulerError::Denied)
    }

    async fn get_schedule(&mut self, _: String) -> Result<Option<ScheduleInfo>, SchedulerError> {
        self.refuse("scheduler.get-schedule", SchedulerError::Denied)
    }

    async fn create_schedule(&mut self, _: CreateScheduleInput) -> CreateScheduleResult {
        let error = self.refusal("scheduler.create-schedule");
        CreateScheduleResult { success: false, schedule_id: None, error, field_errors: None }
    }

    async fn update_schedule(&mut self, _: String, _: UpdateScheduleInput) -> UpdateScheduleResult {
        let error = self.refusal("scheduler.update-schedule");
        UpdateScheduleResult { success: false, error, field_errors: None }
    }

    async fn delete_schedule(&mut self, _: String) -> DeleteScheduleResult {
        DeleteScheduleResult { success: false, error: self.refusal("scheduler.delete-schedule") }
    }

    async fn get_endpoints(&mut self) -> Result<Vec<EndpointInfo>, SchedulerError> {
        self.refuse("scheduler.get-endpoints", SchedulerError::Denied)
    }
}

impl invoicing::Host for Invoked {
    async fn create_manual_invoice(
        &mut self,
        _: CreateManualInvoiceInput,
    ) -> CreateManualInvoiceResult {
        CreateManualInvoiceResult {
            success: false,
            invoice_id: None,
            invoice_number: None,
            status: None,
            subtotal: None,
            tax: None,
            total: None,
            error: self.refusal("invoicing.create-manual-invoice"),
            field_errors: None,
        }
    }
}

impl clients::Host for Invoked {
    async fn list_clients(
        &mut self,
        _: ClientsListInput,
    ) -> Result<ClientsListResult, ClientReadError> {
        self.refuse("clients.list-clients", ClientReadError::NotAllowed)
    }

    async fn get_client(&mut self, _: String) -> Result<Option<ClientSummary>, ClientReadError> {
        self.refuse("clients.get-client", ClientReadError::NotAllowed)
    }
}

impl services::Host for Invoked {
    async fn list_services(
        &mut self,
        _: ServicesListInput,
    ) -> Result<ServicesListResult, ServiceReadError> {
        self.refuse("services.list-services", ServiceReadError::NotAllowed)
    }

    async fn get_service(&mut self, _: String) -> Result<Option<ServiceSummary>, ServiceReadError> {
        self.refuse("services.get-service", ServiceReadError::NotAllowed)
    }
}
