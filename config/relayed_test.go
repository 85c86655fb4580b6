package config

import (
	"errors"
	"path/filepath"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settings"
)

func TestTheKeysOfARelayedSourceAreChecked(t *testing.T) {
	const good = "relay: 'https://relay:8181', token_file: token"
	for keys, want := range map[string]string{
		good: "",
		"relay: 'http://[::1]:8181', token_file: token":                 "",
		"relay: 'http://relay:8181', token_file: token":                 "over plain HTTP",
		"relay: 'http://relay', token_file: token, ca_file: token":      "ca_file protects nothing",
		"relay: 'relay:8181', token_file: token":                        "the address of another sidecar's API",
		"relay: 'https://me:hunter2@relay', token_file: token":          "no user, query or fragment",
		"relay: 'https://relay'":                                        "needs token_file",
		"relay: 'https://relay', token_file: absent":                    "absent",
		"relay: '', token_file: token":                                  "token_file needs relay",
		good + ", ca_file: token":                                       "PEM",
		good + ", ca_file: ''":                                          "ca_file is empty",
		good + ", max_staleness: 0s":                                    "at least 100ms",
		good + ", url: 'postgres://db/app'":                             "url cannot go with relay",
		good + ", publication: rppm":                                    "publication cannot go with relay",
		good + ", every: 1s":                                            "every cannot go with relay",
		good + ", tables: [{table: t, edges: 'user:{a} owns doc:{b}'}]": "tables cannot go with relay",
		good + "}, {name: app, " + good:                                 "another source is named",
	} {
		text := "model: {types: [user, doc], labels: {owns: user -> doc}}\nsources: [{name: app, " + keys + "}]"
		dir := Dir(t, map[string]string{"sidecar.yaml": text, "token": "hunter2"})
		cfg, err := LoadFor(filepath.Join(dir, "sidecar.yaml"), settings.ForSources)
		if err == nil {
			Equal(t, len(cfg.Parts().Relayed), 1)
			err = errors.Join(cfg.Warnings...)
		}
		if want == "" {
			OK(t, err)
			continue
		}
		Fails(t, err, want)
		Lacks(t, err.Error(), "hunter2")
	}
}
