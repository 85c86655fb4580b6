package harness

import (
	"net/http"
	"os/exec"
	"path/filepath"
)

// An Envoy is the real proxy.
type Envoy struct {
	*Process
	Address string
}

// StartEnvoy runs one of the shipped configurations, named from the root of the project.
// It moves the listeners to free ports, points the clusters at the given addresses,
// and then makes any further replacements, given as pairs.
func StartEnvoy(dir, config, sidecar, backend string, pairs ...string) (*Envoy, error) {
	binary, err := Find("envoy")
	if err != nil {
		return nil, err
	}
	address, admin := FreeAddress(), FreeAddress()
	sidecarPort := "port_value: 9191"
	if filepath.Base(filepath.Dir(config)) == "forward-auth" {
		sidecarPort = "port_value: 9192"
	}
	text, err := Rewrite(filepath.Join(Root(), config), append(pairs,
		"address: 0.0.0.0, port_value: 8080", "address: 127.0.0.1, port_value: "+Port(address),
		"port_value: 9901", "port_value: "+Port(admin),
		sidecarPort, "port_value: "+Port(sidecar),
		"port_value: 3000", "port_value: "+Port(backend))...)
	if err != nil {
		return nil, err
	}
	p, err := Start(exec.Command(binary, "--config-yaml", text, "--disable-hot-restart", "--concurrency", "1", "--log-level", "warn"), dir)
	if err != nil {
		return nil, err
	}
	return &Envoy{p, address}, p.Await(func() bool {
		reply, err := Call(http.MethodGet, "http://"+admin+"/ready", "")
		return err == nil && reply.Status == http.StatusOK && Accepts(address)
	})
}
