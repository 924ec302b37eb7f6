// Package lab is a small campus for the demo, the benchmarks and the tests:
// sources outside, and viewers inside that verify all that they receive, over
// PPSPP, HLS or RTSP. Its PPSPP peers run alike on sockets in network namespaces
// (Campus, District) and on an in-process wire with a virtual clock (Wire).
package lab
