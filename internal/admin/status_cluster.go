package admin

// Cluster is what one gateway knows of those that it shares its cache with.
type Cluster struct {
	Name     string   `json:"name"`
	Mode     string   `json:"mode"`      // cfe, cfs or cfa
	ModeName string   `json:"mode_name"` // the same as admins say it: hybrid, partition or replicate
	Label    int      `json:"label"`     // from 0; -1 while it has none
	Labels   int      `json:"labels"`    // how many are in use
	Settled  bool     `json:"settled"`   // the labels are those of the present members
	Refused  uint64   `json:"refused"`   // packets and connections without the key
	Members  []Member `json:"members"`   // this gateway too; never nil
	// Problems are failed members and mistakes in the set-up, with text from the network; never nil.
	Problems []string `json:"problems"`
}

// Member is one gateway of a cluster. Its text comes from the network.
type Member struct {
	Name            string   `json:"name"`
	Address         string   `json:"address"`
	Self            bool     `json:"self"`
	Label           int      `json:"label"`
	DistanceSeconds float64  `json:"distance_seconds"`
	Fronts          []string `json:"fronts"`    // of http, ppspp and rtsp; never nil
	Avoided         bool     `json:"avoided"`   // left alone after a transfer failed
	BytesIn         uint64   `json:"bytes_in"`  // from it, on the transfer connections
	BytesOut        uint64   `json:"bytes_out"` // to it
}
