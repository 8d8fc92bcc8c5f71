//! The admin API's routes. The router and the OpenAPI document are both made from this table.

use super::{
    files::{BUNDLE, RECORDS, Spool, TENANT},
    options::{
        Audit, Erase, Export, ImportTenant, InstallQuota, KeyState, LastNote, Move,
        NamespaceAccess, NewInstall, NewMaskRequest, NewTenant, Note, Nothing, OldCopy, OnlyTenant,
        Origins, TenantQuota, TokenTerms, Verify,
    },
    route::{Call, Route, delete, get, post},
};
use crate::{
    host::admin::{ImportOptions, RecoverOptions, RolloutOptions, RolloutStep, UpgradeOptions},
    http::auth::parse_id,
};

pub fn all() -> Vec<Route> {
    let groups =
        [tenants(), installs(), grants(), quotas(), tokens(), masks(), upkeep(), transfers()];
    groups.into_iter().flatten().collect()
}

fn tenants() -> Vec<Route> {
    vec![
        get("/tenants", "listTenants", "List tenants")
            .reports(|call: Call, _: Nothing| async move { call.admin.tenants().await }),
        post("/tenants", "createTenant", "Create a tenant").reports(
            |call: Call, new: NewTenant| async move {
                call.admin.on(new.on.as_deref()).create_tenant(&new.name, new.id).await
            },
        ),
        delete("/tenants/{tenant}", "deleteTenant", "Erase a tenant, at once and for good")
            .long()
            .reports(|call: Call, erase: Erase| async move {
                call.admin.delete_tenant(call.name, erase.read()?).await
            }),
        post("/tenants/{tenant}/move", "moveTenant", "Move a tenant to another database")
            .long()
            .reports(|call: Call, order: Move| async move {
                call.admin.move_tenant(call.name, &order.to, &order.options(), |_, _, _| {}).await
            }),
        // Not a long job, which would wait for the very moves that it is to stop.
        post("/tenants/{tenant}/abort-move", "abortMove", "Undo a move that has not switched")
            .reports(
                |call: Call, _: Nothing| async move { call.admin.abort_move(call.name).await },
            ),
        post("/tenants/{tenant}/erase-copy", "eraseCopy", "Erase the old copy that a move left")
            .long()
            .reports(|call: Call, copy: OldCopy| async move {
                match copy.force {
                    true => call.admin.force_erase_copy(call.name, &copy.on).await,
                    false => call.admin.erase_copy(call.name, &copy.on).await,
                }
            }),
        post(
            "/tenants/{tenant}/recover",
            "recoverTenant",
            "Get back to one served copy after a restore",
        )
        .long()
        .reports(|call: Call, options: RecoverOptions| async move {
            call.admin.recover_tenant(call.name, &options).await
        }),
    ]
}

fn installs() -> Vec<Route> {
    vec![
        post("/tenants/{tenant}/installs", "install", "Install an extension, with empty storage")
            .taking(&BUNDLE)
            .reports(|call: Call, new: NewInstall| async move {
                let tenant = call.admin.tenant(call.name).await?;
                let extension = call.admin.read_bundle(call.upload.receive().await?).await?;
                call.admin.install(tenant.tenant_id, &extension, new.id).await
            }),
        get("/tenants/{tenant}/installs", "listTenantInstalls", "List a tenant's installs")
            .reports(|call: Call, _: Nothing| async move {
                call.admin.installs(Some(&call.name)).await
            }),
        get("/installs", "listInstalls", "List installs").reports(
            |call: Call, only: OnlyTenant| async move {
                call.admin.installs(only.tenant.as_deref()).await
            },
        ),
        get("/installs/{install}", "showInstall", "Show an install with its grants")
            .reports(|call: Call, _: Nothing| async move { call.admin.show(call.name).await }),
        post("/installs/{install}/upgrade", "upgrade", "Hand the records over to a new version")
            .taking(&BUNDLE)
            .reports(|call: Call, options: UpgradeOptions| async move {
                let extension = call.admin.read_bundle(call.upload.receive().await?).await?;
                call.admin.upgrade(call.name, &extension, &options).await
            }),
        post("/upgrade-all", "upgradeAll", "Upgrade every install of an extension")
            .taking(&BUNDLE)
            .reports(|call: Call, options: RolloutOptions| async move {
                let extension = call.admin.read_bundle(call.upload.receive().await?).await?;
                call.admin
                    .upgrade_all(&extension, &options, |step| log_step(step, options.dry_run))
                    .await
            }),
        post("/installs/{install}/disable", "disable", "Refuse calls until it is enabled")
            .reports(|call: Call, _: Nothing| async move { call.admin.disable(call.name).await }),
        post("/installs/{install}/enable", "enable", "Serve a disabled install again")
            .reports(|call: Call, _: Nothing| async move { call.admin.enable(call.name).await }),
        post("/installs/{install}/uninstall", "uninstall", "Stop serving an install, or erase it")
            .reports(|call: Call, erase: Erase| async move {
                call.admin.uninstall(call.name, erase.read()?).await
            }),
        post("/installs/{install}/restore", "restore", "Bring back an uninstalled install")
            .reports(|call: Call, _: Nothing| async move { call.admin.restore(call.name).await }),
    ]
}

/// The answer comes only at the end, so the log shows how far the upgrades have got.
fn log_step(step: &RolloutStep, dry_run: bool) {
    let RolloutStep { tenant_id, install_id, outcome, error, .. } = step;
    let cause = error.as_ref().and_then(|error| error.cause());
    tracing::info!(%tenant_id, %install_id, ?outcome, dry_run, cause, "upgrading every install");
}

fn grants() -> Vec<Route> {
    vec![
        post("/installs/{install}/grant", "grant", "Give back access to a namespace").reports(
            |call: Call, to: NamespaceAccess| async move {
                call.admin.grant(call.name, &to.namespace, &to.access).await
            },
        ),
        post("/installs/{install}/revoke", "revoke", "Withhold access to a namespace").reports(
            |call: Call, to: NamespaceAccess| async move {
                call.admin.revoke(call.name, &to.namespace, &to.access).await
            },
        ),
        post("/installs/{install}/origins/grant", "grantOrigins", "Allow calls to origins")
            .reports(|call: Call, to: Origins| async move {
                call.admin.grant_origins(call.name, &to.origins).await
            }),
        post("/installs/{install}/origins/revoke", "revokeOrigins", "Stop calls to origins")
            .reports(|call: Call, to: Origins| async move {
                call.admin.revoke_origins(call.name, &to.origins).await
            }),
    ]
}

fn quotas() -> Vec<Route> {
    vec![
        post("/installs/{install}/quota", "setQuota", "Set an install's or a namespace's quotas")
            .reports(|call: Call, quota: InstallQuota| async move {
                call.admin.set_quota(call.name, quota.namespace.as_deref(), quota.limits()).await
            }),
        post("/tenants/{tenant}/quota", "setTenantQuota", "Set a tenant's quotas").reports(
            |call: Call, quota: TenantQuota| async move {
                call.admin.set_tenant_quota(call.name, quota.limits()).await
            },
        ),
        get("/installs/{install}/usage", "showUsage", "Show an install's usage and quotas")
            .reports(|call: Call, _: Nothing| async move { call.admin.usage(call.name).await }),
        get("/tenants/{tenant}/usage", "showTenantUsage", "Show a tenant's usage and quota")
            .reports(
                |call: Call, _: Nothing| async move { call.admin.tenant_usage(call.name).await },
            ),
    ]
}

fn tokens() -> Vec<Route> {
    vec![
        post("/installs/{install}/tokens", "createToken", "Create a token, which is shown once")
            .reports(|call: Call, terms: TokenTerms| async move {
                call.admin.create_token(call.name, &terms.access, terms.life()?).await
            }),
        get("/installs/{install}/tokens", "listTokens", "List an install's tokens")
            .reports(|call: Call, _: Nothing| async move { call.admin.tokens(call.name).await }),
        post("/tokens/{tokenId}/revoke", "revokeToken", "Revoke a token").reports(
            |call: Call, _: Nothing| async move {
                call.admin.revoke_token(parse_id("tokenId", &call.name)?).await
            },
        ),
    ]
}

fn masks() -> Vec<Route> {
    vec![
        get("/masks", "listMaskRequests", "List masking requests")
            .reports(|call: Call, _: Nothing| async move { call.admin.mask_requests().await }),
        post("/masks", "createMaskRequest", "Open a masking request").reports(
            |call: Call, new: NewMaskRequest| async move {
                call.admin.create_mask_request(&new.slug, new.note.as_deref()).await
            },
        ),
        get("/masks/{slug}", "showMaskRequest", "Show a request with its keys and history")
            .reports(
                |call: Call, _: Nothing| async move { call.admin.mask_request(&call.name).await },
            ),
        post("/masks/{slug}/set", "setMask", "Set a key's state in a request").reports(
            |call: Call, to: KeyState| async move {
                call.admin.set_mask(&call.name, to.install, &to.namespace, &to.key, to.state).await
            },
        ),
        post("/masks/{slug}/note", "noteMaskRequest", "Add a note to a request's history").reports(
            |call: Call, new: Note| async move {
                call.admin.note_mask_request(&call.name, &new.note).await
            },
        ),
        post("/masks/{slug}/withdraw", "withdrawMaskRequest", "Empty a request, and close it")
            .reports(|call: Call, last: LastNote| async move {
                call.admin.withdraw_mask_request(&call.name, last.note.as_deref()).await
            }),
    ]
}

fn upkeep() -> Vec<Route> {
    vec![
        get("/installs/{install}/audit", "audit", "Read an install's audit trail").reports(
            |call: Call, audit: Audit| async move { call.admin.audit(call.name, &audit.read()?).await },
        ),
        get("/tenants/{tenant}/audit", "auditTenant", "Read the actions on a whole tenant").reports(
            |call: Call, audit: Audit| async move { call.admin.tenant_audit(call.name, &audit.read()?).await },
        ),
        post("/verify", "verify", "Recount usage and check the store's invariants").long().reports(
            |call: Call, verify: Verify| async move { call.admin.verify(verify.tenant.as_deref(), verify.repair).await },
        ),
        post("/sweep", "sweep", "Remove what has expired").long().reports(
            |call: Call, only: OnlyTenant| async move { call.admin.sweep(only.tenant.as_deref()).await },
        ),
        get("/secrets/status", "secretStatus", "Count the secrets under each key").long().reports(
            |call: Call, _: Nothing| async move { call.admin.secret_status().await },
        ),
        post("/secrets/rotate", "rotateSecrets", "Re-encrypt every secret under the first key").long().reports(
            |call: Call, _: Nothing| async move { call.admin.rotate_secrets().await },
        ),
    ]
}

fn transfers() -> Vec<Route> {
    vec![
        get("/installs/{install}/export", "export", "Export an install's records").exports(
            |call: Call, export: Export| async move {
                let mut spool = Spool::new()?;
                call.admin.export(call.name, export.masks()?, spool.writer()).await?;
                spool.finish()
            },
        ),
        get("/tenants/{tenant}/export", "exportTenant", "Export a whole tenant").exports(
            |call: Call, export: Export| async move {
                let mut spool = Spool::new()?;
                call.admin.export_tenant(call.name, export.masks()?, spool.writer()).await?;
                spool.finish()
            },
        ),
        post("/installs/{install}/import", "import", "Import records; all or nothing")
            .taking(&RECORDS)
            .reports(|call: Call, options: ImportOptions| async move {
                call.admin.import(call.name, call.upload.receive().await?, &options).await
            }),
        post("/import-tenant", "importTenant", "Create a tenant from its export; all or nothing")
            .taking(&TENANT)
            .reports(|call: Call, options: ImportTenant| async move {
                call.admin
                    .on(options.on.as_deref())
                    .import_tenant(call.upload.receive().await?, options.force)
                    .await
            }),
    ]
}
