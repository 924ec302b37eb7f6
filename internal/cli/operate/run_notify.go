package operate

import (
	"strings"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/rs/zerolog"

	"slwcache/internal/cli"
)

// notify tells systemd of a change of state, if it listens.
func notify(log zerolog.Logger, states ...string) {
	if _, err := daemon.SdNotify(false, strings.Join(states, "\n")); err != nil {
		log.Warn().Err(err).Msg("systemd was not notified")
	}
}

// notifyReady gives "systemctl status" the reason why a reload was refused, if one was.
func notifyReady(log zerolog.Logger, refusal error) {
	status := "STATUS=Running"
	if refusal != nil {
		status += " with the old settings: " + cli.OneLine(refusal.Error())
	}
	notify(log, daemon.SdNotifyReady, status)
}

func notifyReloading(log zerolog.Logger) {
	notify(log, daemon.SdNotifyReloading, daemon.SdNotifyMonotonicUsec())
}

func notifyStopping(log zerolog.Logger) { notify(log, daemon.SdNotifyStopping) }
