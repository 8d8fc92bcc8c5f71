//! `context`, `logging`, `user` and `user-v2`, which every guest may call.

use super::Invoked;
use super::wit::types::{ContextData, UserData, UserDataV2, UserError};
use super::wit::{context, logging, user, user_v2};
use crate::backend::InstallRow;

impl Invoked {
    /// The platform's own ids for the extension and its version come only with an execute call.
    pub fn context(&self) -> ContextData {
        let (InstallRow { store, name, version, .. }, call) =
            (&self.install.row, self.trigger.execution());
        let request_id = call.and_then(|it| it.request_id.as_deref()).unwrap_or(&self.request_id);
        ContextData {
            request_id: Some(request_id.to_owned()),
            tenant_id: store.tenant.to_string(),
            extension_id: call.map_or(name, |it| &it.extension_id).clone(),
            install_id: Some(store.install.to_string()),
            version_id: call.map_or_else(|| Some(version.clone()), |it| it.version_id.clone()),
        }
    }

    fn user(&self) -> Result<UserDataV2, UserError> {
        let user = self.trigger.execution().and_then(|it| it.user.as_ref());
        let user = user.ok_or(UserError::NotAvailable)?;
        Ok(UserDataV2 {
            tenant_id: self.install.row.store.tenant.to_string(),
            client_name: user.client_name.clone(),
            user_id: user.id.clone(),
            user_email: user.email.clone(),
            user_name: user.name.clone(),
            user_type: user.kind.clone(),
            client_id: user.client_id.clone(),
            additional_fields: user.additional_fields.clone().into_iter().collect(),
        })
    }
}

impl context::Host for Invoked {
    async fn get_context(&mut self) -> ContextData {
        self.context()
    }
}

impl logging::Host for Invoked {
    async fn log_info(&mut self, message: String) {
        self.stdout.push_line("[info] ", &message);
    }

    async fn log_warn(&mut self, message: String) {
        self.stderr.push_line("[warn] ", &message);
    }

    async fn log_error(&mut self, message: String) {
        self.stderr.push_line("[error] ", &message);
    }
}

impl user::Host for Invoked {
    async fn get_user(&mut self) -> Result<UserData, UserError> {
        let UserDataV2 {
            tenant_id, client_name, user_id, user_email, user_name, user_type, ..
        } = self.user()?;
        Ok(UserData { tenant_id, client_name, user_id, user_email, user_name, user_type })
    }
}

impl user_v2::Host for Invoked {
    async fn get_user(&mut self) -> Result<UserDataV2, UserError> {
        self.user()
    }
}
