package admin

// HTTP is the HLS and DASH cache's part of a Status.
type HTTP struct {
	Address     string            `json:"address,omitempty"` // of the reverse proxy
	TLS         bool              `json:"tls"`
	Intercept   bool              `json:"intercept"`
	Ports       []uint16          `json:"intercepted_ports,omitempty"`
	Segments    Traffic           `json:"segments"`  // also in the Status's totals
	Manifests   Traffic           `json:"manifests"` // and init segments; not in the totals
	MemoryUsed  int64             `json:"memory_used"`
	MemoryLimit int64             `json:"memory_limit"`
	Restarts    uint64            `json:"restarts"` // times that a stream was emptied, since it may have begun again
	Passed      map[string]uint64 `json:"passed"`   // requests, by reason; never nil
	Tokens      []Token           `json:"tokens"`   // never nil
	Splits      []Split           `json:"splits,omitempty"`
	OriginHealth
	Access

	IgnoredQuery map[string][]string `json:"ignored_query,omitempty"` // what ignore_query has for the hosts of Tokens

	HTTPSAddress  string        `json:"https_address,omitempty"` // Address too, unless there is a port for each
	Certificates  []Certificate `json:"certificates,omitempty"`  // the default first
	AccessLogLost uint64        `json:"access_log_lost"`         // lines
}

// Split is a setting for the folders, cookies or hosts that made the cache fetch the same bytes again.
// Its host and values come from the network.
type Split struct {
	Host        string   `json:"host"`
	Intercepted bool     `json:"intercepted"`
	Setting     string   `json:"setting"` // ignore_path, ignore_cookies, host or edges
	Values      []string `json:"values"`  // all that the setting should have
	Repeats     uint64   `json:"repeats"`
	Bytes       uint64   `json:"bytes"`
}

// Token is a query parameter that made the cache fetch the same bytes again.
// Its host and name come from the network.
type Token struct {
	Host        string `json:"host"`
	Name        string `json:"name"`
	Intercepted bool   `json:"intercepted"` // the host is none of the origins
	Repeats     uint64 `json:"repeats"`
	Bytes       uint64 `json:"bytes"`
}
