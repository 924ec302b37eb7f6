//go:build !linux

package web

func allowsPrograms(string) bool { return false }
