package capture_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"slwcache/capture"
)

func ExampleDecoder() {
	sent := capture.Datagram{
		Link:    capture.Link{Tags: [2]capture.Tag{{Type: 0x8100, Control: 7}}},
		Src:     netip.MustParseAddrPort("10.0.0.5:6779"),
		Dst:     netip.MustParseAddrPort("192.0.2.1:6778"),
		Payload: []byte("hello"),
	}
	frame := sent.AppendFrame(nil)

	var decoder capture.Decoder
	var got capture.Datagram
	if decoder.Datagram(frame, &got) && !got.Damaged() {
		fmt.Printf("%v to %v on VLAN %d: %s\n", got.Src, got.Dst, got.Link.Tags[0].ID(), got.Payload)
	}
	// Output: 10.0.0.5:6779 to 192.0.2.1:6778 on VLAN 7: hello
}

// This sorts a capture by protocol. Name files in place of "-" to read those.
func Example() {
	files, err := capture.Open([]string{"-"}, mirroredQUIC())
	if err != nil {
		log.Fatal(err)
	}
	defer files.Close()

	var (
		record    capture.Record
		dissector capture.Dissector
		packet    capture.Packet
	)
	survey := capture.NewSurvey()
	for err = files.Next(&record); err == nil; err = files.Next(&record) {
		dissector.Dissect(&record, &packet)
		survey.Add(&packet)
	}
	if !errors.Is(err, io.EOF) {
		fmt.Println(err)
	}
	for name, traffic := range survey.Result().Protocols {
		fmt.Printf("%s: %d packets, %s\n", name, traffic.Packets, traffic.Verdict)
	}
	fmt.Println("recorded twice:", dissector.Counts().Duplicates)
	// Output:
	// quic: 2 packets, encrypted
	// recorded twice: 1
}

// mirroredQUIC is a pcap file that holds one packet twice.
func mirroredQUIC() io.Reader {
	d := capture.Datagram{Src: netip.MustParseAddrPort("10.0.0.5:50000"), Dst: netip.MustParseAddrPort("192.0.2.1:443"), Payload: []byte("secret")}
	frame := d.AppendFrame(nil)
	info := gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: len(frame), Length: len(frame)}
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	if err := errors.Join(w.WriteFileHeader(1500, layers.LinkTypeEthernet), w.WritePacket(info, frame), w.WritePacket(info, frame)); err != nil {
		log.Fatal(err)
	}
	return &file
}
