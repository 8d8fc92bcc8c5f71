//! How much memory this process can have.

use std::{fs, path::Path};

/// The machine's memory, or the limit of a cgroup above the process if that is lower. `root` is `/`
/// but in tests. A system that tells neither has no limit.
pub fn machine_memory(root: &Path) -> usize {
    let read = |path: &Path| fs::read_to_string(root.join(path)).unwrap_or_default();
    // Its first line is "MemTotal: 123 kB".
    let kib = read("proc/meminfo".as_ref()).split_whitespace().nth(1).map(str::parse::<usize>);
    let mut least = kib.and_then(Result::ok).map_or(usize::MAX, |kib| kib.saturating_mul(1024));
    for line in read("proc/self/cgroup".as_ref()).lines() {
        let (mount, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        // In a container, the mount itself may be the group, whatever path the line gives.
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let limit = read(&Path::new(mount).join(group).join(file));
            least = least.min(limit.trim().parse().unwrap_or(usize::MAX));
        }
    }
    least
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_above_the_process_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, text, expected) in [
            ("proc/meminfo", "MemTotal:   8 kB\nMemFree: 1 kB\n", 8192),
            ("proc/self/cgroup", "4:memory:/docker/1\n0::/a/b\n", 8192),
            ("sys/fs/cgroup/a/b/memory.max", "max\n", 8192),
            ("sys/fs/cgroup/a/memory.max", "5000\n", 5000),
            ("sys/fs/cgroup/other/memory.max", "1\n", 5000),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "4000\n", 4000),
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
            assert_eq!(machine_memory(root.path()), expected, "{file}");
        }
    }
}
