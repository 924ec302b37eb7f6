package doctor

// Certificate is one of the reverse proxy's, as the settings found it.
type Certificate struct {
	File     string
	Summary  string // its names and its expiry
	Problems []string
}

func examineCertificates(all []Certificate) (findings []Finding) {
	for _, c := range all {
		if len(c.Problems) == 0 {
			findings = append(findings, okf("certificate", "%s", c.Summary))
		}
		for _, problem := range c.Problems {
			fix := "openssl x509 -noout -dates -ext subjectAltName -in " + quote(c.File) + " # then get a new one, and reload"
			findings = append(findings, warnf("certificate", fix, "%s", problem))
		}
	}
	return findings
}
