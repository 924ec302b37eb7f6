package main

import "testing"

func TestMistypedNumbersAreExplained(t *testing.T) {
	slwcache(t, "plan", "--rate", "44", "--viewers", "2,500").wantError(t, exitUsage, "--viewers", "commas separate a list")
	slwcache(t, "sim", "--generate", "--size", "500,1,000").wantError(t, exitUsage, "--size", "commas separate a list")
	slwcache(t, "plan", "--rate", "400kbps").wantError(t, exitUsage, "--rate", "give a number")
	slwcache(t, "demo", "--viewers", "x").wantError(t, exitUsage, "--viewers", "give a whole number")
	slwcache(t, "demo", "--duration", "4").wantError(t, exitUsage, "--duration", "such as 40s")
}
