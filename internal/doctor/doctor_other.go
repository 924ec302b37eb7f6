//go:build !linux

package doctor

func atStart([]string, bool) []Finding { return nil }
