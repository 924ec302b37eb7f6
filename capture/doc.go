// Package capture reads packets, decodes them and tells which protocols they carry.
//
// [Open] reads pcap and pcapng files, and [Listen] a live interface. Either gives
// each [Record] to a [Dissector], which makes a [Packet] of it, puts fragments
// together and marks what was recorded twice. A [Survey] sorts those by protocol.
//
// A gateway needs less: a [Decoder] turns one Ethernet frame into a [Datagram],
// and [Datagram.AppendFrame] turns it back.
package capture
