package rtsp

import (
	"fmt"
	"strings"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"
)

// packing is what a transport asks for, the most general first.
type packing uint8

const (
	anyInRTP packing = iota
	tsInRTP
	bareTS // with neither RTP nor RTCP
)

const overUDP, overTCP = "RTP/AVP", "RTP/AVP/TCP"

// transports has the names of RFC 2326, and those that set-top boxes use.
var transports = []struct {
	name, standard string
	packing        packing
}{
	{"RTP/AVP", overUDP, anyInRTP},
	{"RTP/AVP/UDP", overUDP, anyInRTP},
	{"RTP/AVP/TCP", overTCP, anyInRTP},
	{"MP2T/RTP/UDP", overUDP, tsInRTP},
	{"MP2T/RTP/TCP", overTCP, tsInRTP},
	{"MP2T/RTP", overUDP, tsInRTP},
	{"MP2T/UDP", overUDP, bareTS},
	{"MP2T/TCP", overTCP, bareTS},
	{"MP2T/H2221/UDP", overUDP, bareTS},
	{"MP2T/H2221/TCP", overTCP, bareTS},
	{"RAW/RAW/UDP", overUDP, bareTS},
}

// offer is one of the transports that a SETUP lists.
type offer struct {
	headers.Transport
	name    string
	packing packing
}

// chooseTransport returns the first offer that would do for any channel, or else for MPEG-TS.
func chooseTransport(lines base.HeaderValue) (best offer, err error) {
	list := strings.Join(lines, ",")
	for text := range strings.SplitSeq(list, ",") {
		if o, ok := parseOffer(text); ok && (best.name == "" || o.packing < best.packing) {
			best = o
		}
	}
	if best.name == "" {
		return best, fmt.Errorf("it offers no unicast transport that we have: %q", strings.ReplaceAll(list, ";", " ")) // or the log takes them for a URL's
	}
	return best, nil
}

func parseOffer(text string) (o offer, ok bool) {
	name, parameters, _ := strings.Cut(text, ";")
	name = strings.ToUpper(strings.TrimSpace(name))
	for _, t := range transports {
		// Some builds of Kodi put stray bytes before the name.
		if !strings.HasSuffix(name, t.name) || o.Unmarshal(base.HeaderValue{t.standard + ";" + strings.TrimSpace(parameters)}) != nil {
			continue
		}
		multicast := o.Delivery != nil && *o.Delivery == headers.TransportDeliveryMulticast
		o.name, o.packing = t.name, t.packing
		o.Source2, o.Destination2 = nil, nil // packets go only to where the request came from
		if ids := o.InterleavedIDs; ids != nil && ids[0] == ids[1] {
			ids[1]++
		}
		return o, !multicast && o.Profile == headers.TransportProfileAVP && (o.Protocol == headers.TransportProtocolTCP || o.ClientPorts != nil)
	}
	return o, false
}

// confirm writes the transport that was set up, under the name that the viewer gave it.
func (o offer) confirm(given headers.Transport) base.HeaderValue {
	text := given.Marshal()
	if _, parameters, _ := strings.Cut(text[0], ";"); o.packing != anyInRTP {
		text[0] = o.name + ";" + parameters
	}
	return text
}
