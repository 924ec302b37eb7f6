// Package e2e holds the tests that run the built program in network namespaces,
// alone or as a cluster, make things go wrong, and judge it from outside.
package e2e
