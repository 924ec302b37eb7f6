// Package e2e holds the tests that run several processes of the built program
// as one cluster, each in a building of its own, and judge them from outside.
package e2e
