// Package lab is a small campus for the demo, the benchmarks and the tests: its
// network namespaces (Campus, District), and what is watched there (Show). Each
// protocol's origin and viewers are in a package below it.
package lab
