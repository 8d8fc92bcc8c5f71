//! The admin API's routes. The router and the OpenAPI document are both made from this table.

use super::files::{BUNDLE, RECORDS, Spool, TENANT};
use super::route::{Nothing, Route, delete, get, post};
use crate::admin::transfer::{ImportTenant, MaskFlags};
use crate::admin::*;
use crate::admin::{OneJob, OneSchedule};
use crate::http::auth::parse_id;
use crate::model::{Error, Result};

/// A server holds the whole answer in memory, beside its guests.
const AUDIT_ROWS: u32 = 100_000;

pub fn all() -> Vec<Route> {
    [tenants(), installs(), access(), jobs(), history(), masks(), upkeep(), transfers()]
        .into_iter()
        .flatten()
        .collect()
}

fn tenants() -> Vec<Route> {
    vec![
        get("/tenants", "listTenants", "List tenants")
            .reports(async |call, _: Nothing| call.admin.tenants().await),
        post("/tenants", "createTenant", "Create a tenant").reports(
            async |call, new: NewTenant| {
                call.admin.on(new.on.as_deref()).create_tenant(&new.name, new.id).await
            },
        ),
        delete("/tenants/{tenant}", "deleteTenant", "Erase a tenant, at once and for good")
            .long()
            .reports(async |call, it: Erase| {
                call.admin.delete_tenant(call.name, it.purge()?).await
            }),
        post("/tenants/{tenant}/move", "moveTenant", "Move a tenant to another database")
            .long()
            .reports(async |call, it: MoveOrder| {
                call.admin.move_tenant(call.name, &it.to, &it.options(), |_, _, _| {}).await
            }),
        // Not a long job, which would wait for the very moves that it is to stop.
        post("/tenants/{tenant}/abort-move", "abortMove", "Undo a move that has not switched")
            .reports(async |call, _: Nothing| call.admin.abort_move(call.name).await),
        post("/tenants/{tenant}/erase-copy", "eraseCopy", "Erase the old copy that a move left")
            .long()
            .reports(async |call, copy| call.admin.erase_old_copy(call.name, &copy).await),
        post("/tenants/{tenant}/recover", "recoverTenant", "Get back to one served copy")
            .long()
            .reports(async |call, options| call.admin.recover_tenant(call.name, &options).await),
    ]
}

fn installs() -> Vec<Route> {
    vec![
        post("/tenants/{tenant}/installs", "install", "Install an extension, with empty storage")
            .taking(&BUNDLE)
            .reports(async |mut call, new: NewInstall| {
                let (tenant, extension) =
                    (call.admin.tenant(&call.name).await?, call.extension().await?);
                call.admin.install(tenant.tenant_id, &extension, new.id).await
            }),
        get("/tenants/{tenant}/installs", "listTenantInstalls", "List a tenant's installs")
            .reports(async |call, _: Nothing| call.admin.installs(Some(&call.name)).await),
        get("/installs", "listInstalls", "List installs")
            .reports(async |call, it: OnlyTenant| call.admin.installs(it.tenant.as_deref()).await),
        get("/installs/{install}", "showInstall", "Show an install with its grants")
            .reports(async |call, _: Nothing| call.admin.show(call.name).await),
        post("/installs/{install}/upgrade", "upgrade", "Hand the records over to a new version")
            .taking(&BUNDLE)
            .reports(async |mut call, options| {
                let extension = call.extension().await?;
                call.admin.upgrade(call.name, &extension, &options).await
            }),
        post("/upgrade-all", "upgradeAll", "Upgrade every install of an extension")
            .taking(&BUNDLE)
            .reports(async |mut call, options: RolloutOptions| {
                let (extension, dry_run) = (call.extension().await?, options.dry_run);
                call.admin.upgrade_all(&extension, &options, |it| log_step(it, dry_run)).await
            }),
        post("/installs/{install}/rollback", "rollback", "Return to the previous version")
            .long()
            .reports(async |call, options| call.admin.rollback(call.name, &options).await),
        post("/installs/{install}/disable", "disable", "Refuse calls until it is enabled")
            .reports(async |call, _: Nothing| call.admin.disable(call.name).await),
        post("/installs/{install}/enable", "enable", "Serve a disabled install again")
            .reports(async |call, _: Nothing| call.admin.enable(call.name).await),
        post("/installs/{install}/uninstall", "uninstall", "Stop serving an install, or erase it")
            .reports(async |call, it: Erase| call.admin.uninstall(call.name, it.purge()?).await),
        post("/installs/{install}/restore", "restore", "Bring back an uninstalled install")
            .reports(async |call, _: Nothing| call.admin.restore(call.name).await),
    ]
}

/// The answer comes only at the end, so the log shows how far the upgrades have got.
fn log_step(step: &RolloutStep, dry_run: bool) {
    let RolloutStep { tenant_id, install_id, outcome, error, .. } = step;
    let cause = error.as_ref().and_then(|error| error.cause());
    tracing::info!(%tenant_id, %install_id, ?outcome, dry_run, cause, "upgrading every install");
}

fn access() -> Vec<Route> {
    vec![
        post("/installs/{install}/grant", "grant", "Give back access to a namespace").reports(
            async |call, to: NamespaceAccess| {
                call.admin.grant(call.name, &to.namespace, &to.access).await
            },
        ),
        post("/installs/{install}/revoke", "revoke", "Withhold access to a namespace").reports(
            async |call, to: NamespaceAccess| {
                call.admin.revoke(call.name, &to.namespace, &to.access).await
            },
        ),
        post("/installs/{install}/origins/grant", "grantOrigins", "Allow calls to origins")
            .reports(async |call, it: Origins| {
                call.admin.grant_origins(call.name, &it.origins).await
            }),
        post("/installs/{install}/origins/revoke", "revokeOrigins", "Stop calls to origins")
            .reports(async |call, it: Origins| {
                call.admin.revoke_origins(call.name, &it.origins).await
            }),
        post(
            "/installs/{install}/public/grant",
            "grantPublicRoutes",
            "Open the public routes again",
        )
        .reports(async |call, _: Nothing| call.admin.set_public_routes(call.name, true).await),
        post("/installs/{install}/public/revoke", "revokePublicRoutes", "Close the public routes")
            .reports(async |call, _: Nothing| call.admin.set_public_routes(call.name, false).await),
        post("/installs/{install}/quota", "setQuota", "Set an install's or a namespace's quotas")
            .reports(async |call, it: Quota| {
                call.admin.set_quota(call.name, it.namespace.as_deref(), it.limits()).await
            }),
        post("/tenants/{tenant}/quota", "setTenantQuota", "Set a tenant's quotas").reports(
            async |call, it: Quota| {
                call.admin.set_tenant_quota(call.name, it.tenant_limits()?).await
            },
        ),
        get("/installs/{install}/usage", "showUsage", "Show an install's usage and quotas")
            .reports(async |call, _: Nothing| call.admin.usage(call.name).await),
        get("/tenants/{tenant}/usage", "showTenantUsage", "Show a tenant's usage and quota")
            .reports(async |call, _: Nothing| call.admin.tenant_usage(call.name).await),
        get(
            "/usage",
            "showAllUsage",
            "Show what each tenant stores, and has used over the last day",
        )
        .reports(async |call, _: Nothing| call.admin.usage_of_all().await),
        post("/installs/{install}/tokens", "createToken", "Create a token, which is shown once")
            .reports(async |call, it: TokenTerms| {
                call.admin.create_token(call.name, &it.access, it.expires_in).await
            }),
        get("/installs/{install}/tokens", "listTokens", "List an install's tokens")
            .reports(async |call, _: Nothing| call.admin.tokens(call.name).await),
        post("/tokens/{tokenId}/revoke", "revokeToken", "Revoke a token").reports(
            async |call, _: Nothing| {
                call.admin.revoke_token(parse_id("tokenId", &call.name)?).await
            },
        ),
    ]
}

fn jobs() -> Vec<Route> {
    vec![
        get("/installs/{install}/jobs", "listJobs", "List the jobs that wait, run or have failed")
            .reports(async |call, options| call.admin.jobs(call.name, &options).await),
        post("/installs/{install}/jobs/retry", "retryJob", "Run a job that has failed or waits")
            .reports(async |call, it: OneJob| call.admin.retry_job(call.name, &it.job_id).await),
        post("/installs/{install}/jobs/cancel", "cancelInstallJob", "Remove a job")
            .reports(async |call, it: OneJob| call.admin.cancel_job(call.name, &it.job_id).await),
        get("/installs/{install}/schedules", "listSchedules", "List an install's schedules")
            .reports(async |call, _: Nothing| call.admin.schedules(call.name).await),
        post("/installs/{install}/schedules/run", "runSchedule", "Enqueue a schedule's job now")
            .reports(async |call, it: OneSchedule| {
                call.admin.run_schedule(call.name, &it.name).await
            }),
    ]
}

fn history() -> Vec<Route> {
    vec![
        post("/installs/{install}/revert", "revert", "Put back what some writes changed")
            .long()
            .reports(async |call, options| call.admin.revert(call.name, &options).await),
        post("/installs/{install}/history/erase", "eraseHistory", "Erase a key's earlier values")
            .reports(async |call, it: OneKey| {
                call.admin.erase_history(call.name, &it.namespace, &it.key).await
            }),
    ]
}

fn masks() -> Vec<Route> {
    vec![
        get("/masks", "listMaskRequests", "List masking requests")
            .reports(async |call, _: Nothing| call.admin.mask_requests().await),
        post("/masks", "createMaskRequest", "Open a masking request").reports(
            async |call, new: NewMaskRequest| {
                call.admin.create_mask_request(&new.slug, new.note.as_deref()).await
            },
        ),
        get("/masks/{slug}", "showMaskRequest", "Show a request with its keys and history")
            .reports(async |call, _: Nothing| call.admin.mask_request(&call.name).await),
        post("/masks/{slug}/set", "setMask", "Set a key's state in a request").reports(
            async |call, to: KeyState| {
                call.admin.set_mask(&call.name, to.install, &to.namespace, &to.key, to.state).await
            },
        ),
        post("/masks/{slug}/note", "noteMaskRequest", "Add a note to a request's history").reports(
            async |call, it: NewNote| call.admin.note_mask_request(&call.name, &it.note).await,
        ),
        post("/masks/{slug}/withdraw", "withdrawMaskRequest", "Empty a request, and close it")
            .reports(async |call, it: LastNote| {
                call.admin.withdraw_mask_request(&call.name, it.note.as_deref()).await
            }),
    ]
}

fn upkeep() -> Vec<Route> {
    vec![
        get("/installs/{install}/audit", "audit", "Read an install's audit trail")
            .reports(async |call, it| call.admin.audit(call.name, bounded(&it)?).await),
        get("/tenants/{tenant}/audit", "auditTenant", "Read the actions on a whole tenant")
            .reports(async |call, it| call.admin.tenant_audit(call.name, bounded(&it)?).await),
        post("/verify", "verify", "Recount usage and check the store's invariants").long().reports(
            async |call, it: Verify| call.admin.verify(it.tenant.as_deref(), it.repair).await,
        ),
        post("/sweep", "sweep", "Remove what has expired")
            .long()
            .reports(async |call, it: OnlyTenant| call.admin.sweep(it.tenant.as_deref()).await),
        get("/secrets/status", "secretStatus", "Count the secrets under each key")
            .long()
            .reports(async |call, _: Nothing| call.admin.secret_status().await),
        post("/secrets/rotate", "rotateSecrets", "Re-encrypt every secret under the first key")
            .long()
            .reports(async |call, _: Nothing| call.admin.rotate_secrets().await),
    ]
}

fn bounded(options: &AuditOptions) -> Result<&AuditOptions> {
    if options.limit > Some(AUDIT_ROWS) {
        let error = Error::invalid("limit", format!("limit must be at most {AUDIT_ROWS}"));
        return Err(error.hint("read older rows with until"));
    }
    Ok(options)
}

fn transfers() -> Vec<Route> {
    vec![
        get("/installs/{install}/export", "export", "Export an install's records").exports(
            async |call, masks: MaskFlags| {
                let mut spool = Spool::new()?;
                call.admin.export(call.name, masks.policy()?, spool.writer()).await?;
                spool.finish()
            },
        ),
        get("/tenants/{tenant}/export", "exportTenant", "Export a whole tenant").exports(
            async |call, masks: MaskFlags| {
                let mut spool = Spool::new()?;
                call.admin.export_tenant(call.name, masks.policy()?, spool.writer()).await?;
                spool.finish()
            },
        ),
        post("/installs/{install}/import", "import", "Import records; all or nothing")
            .taking(&RECORDS)
            .reports(async |mut call, options| {
                call.admin.import(call.name, call.upload.receive().await?, &options).await
            }),
        post("/import-tenant", "importTenant", "Create a tenant from its export; all or nothing")
            .taking(&TENANT)
            .reports(async |mut call, it: ImportTenant| {
                let file = call.upload.receive().await?;
                call.admin.on(it.on.as_deref()).import_tenant(file, it.force).await
            }),
    ]
}
