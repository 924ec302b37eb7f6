package manifest

import "net/url"

func parseMPD([]byte, *url.URL) (*Manifest, error) { return nil, ErrNotManifest }

func offerMPD([]byte, int) ([]byte, error) { return nil, ErrNotManifest }
