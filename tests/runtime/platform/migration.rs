//! What the guide to moving a platform must tell its reader to change.

use crate::support::*;

#[test]
fn the_guide_redirects_every_way_to_the_old_table() {
    let page = std::fs::read_to_string(repo("docs/platform/migration.md")).unwrap();
    let section = |heading| page.split("\n#").find(|it| it.contains(&format!("# {heading}\n")));
    let settings = ["RUNNER_BASE_URL", "RUNNER_DOCKER_HOST", "Temporal", "STORAGE_API_BASE_URL"];
    mentions(section("Guests too").unwrap(), &settings);
    mentions(section("Guests too").unwrap(), &["--memory-mb 256"]);
    mentions(section("Afterwards").unwrap(), &["tenant delete $TENANT --purge"]);
}
