package web

import "golang.org/x/sys/unix"

func allowsPrograms(folder string) bool {
	var mount unix.Statfs_t
	return unix.Statfs(folder, &mount) == nil && mount.Flags&unix.ST_NOEXEC == 0
}
