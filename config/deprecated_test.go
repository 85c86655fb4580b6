package config

import (
	"path/filepath"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestTheDeprecatedNamesStillWork(t *testing.T) {
	const source = "sources: {name: app, url: 'postgres://127.0.0.1/app', tables: {table: t, edges: 'firm:{a} owns doc:{b}'}}\n"
	path := write(t, "", source)
	Equal(t, len(Must(Load(path, Everything))(t).Databases()), 1)

	path = write(t, "", source+"api: {listen: '${UNSET_NAME}'}")
	Equal(t, len(Must(ReadDatabases(path))(t)), 1)
	file := Must(ReadSettings(path, "store"))(t)
	Equal(t, [2]string{file.Store.Path, file.Routes[0].Match[0]}, [2]string{filepath.Join(filepath.Dir(path), "data"), ""})
	cfg, _, err := LoadForReview(path)
	OK(t, err)
	Equal(t, cfg.parts.Settings.Sources[0].Name, "app")
	_, state, err := LoadRoutes(path)
	OK(t, err)
	Equal(t, state.Routes != nil && state.Subjects != nil, true)
}
