package adapter

import (
	"slices"

	"slwcache/internal/config"
)

// Interfaces is where a part of a front is attached to the LAN.
type Interfaces struct {
	env   *Env
	set   func(names []string) error
	names []string
}

// Attach takes a part that is attached to the first interface, and attaches it to the rest.
// On an error, set must have changed nothing.
func (e *Env) Attach(set func(names []string) error) (*Interfaces, error) {
	in := &Interfaces{env: e, set: set, names: e.Config.LAN[:1]}
	return in, in.moveTo(e.Config.LAN)
}

// Reload attaches to the new interfaces, and leaves the old only at the commit:
// leaving one cuts its connections, which could not be undone.
func (in *Interfaces) Reload(next config.Config) (Pending, error) {
	old, both := in.names, in.names
	if !slices.Equal(old, next.LAN) {
		both = slices.Compact(slices.Sorted(slices.Values(slices.Concat(old, next.LAN))))
	}
	if err := in.moveTo(both); err != nil {
		return nil, next.Blame("lan", err)
	}
	return func(commit bool) error {
		if commit {
			return in.moveTo(next.LAN)
		}
		return in.moveTo(old)
	}, nil
}

func (in *Interfaces) moveTo(names []string) error {
	if slices.Equal(names, in.names) {
		return nil
	}
	if err := in.env.Config.EnterLAN(func() error { return in.set(names) }); err != nil {
		return err
	}
	in.names = names
	return nil
}
