// Command demo starts PostgreSQL, a small application and the sidecar in front of it, and
// sends a few requests. Run it with `make demo-database`. Everything listens on loopback.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/rppm/rppm/internal/rig/harness"
)

// Each request follows the last with no pause.
var steps = []struct {
	user, request, body string
	status              int
	why                 string
}{
	{"ana", "POST /projects/apollo", "", http.StatusOK, "the application makes her its admin"},
	{"ana", "POST /projects/apollo/documents", "the plan", http.StatusOK, "which is in force at once"},
	{"ben", "GET /documents/1", "", http.StatusForbidden, "he is no member"},
	{"ana", "PUT /projects/apollo/members/ben/viewer", "", http.StatusOK, "a row in memberships"},
	{"ben", "GET /documents/1", "", http.StatusOK, "now he is"},
	{"ben", "DELETE /documents/1", "", http.StatusForbidden, "but only a viewer"},
	{"ana", "DELETE /projects/apollo/members/ben", "", http.StatusOK, "the row goes"},
	{"ben", "GET /documents/1", "", http.StatusForbidden, "and so does his access"},
	{"ana", "DELETE /documents/1", "", http.StatusOK, "this only sets deleted_at"},
	{"ana", "GET /documents/1", "", http.StatusForbidden, "so the row makes no edge"},
}

func main() {
	binary := flag.String("sidecar", "bin/sidecar", "the sidecar to run")
	keep := flag.Bool("keep", false, "stay up afterwards, until Ctrl-C")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *binary, *keep)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, binary string, keep bool) error {
	example := filepath.Join(harness.Root(), "examples", "database")
	pg, err := harness.StartLogicalPostgres()
	if err != nil {
		return err
	}
	defer pg.Close()
	url := harness.URL(pg.Address, "postgres")
	schema, err := os.ReadFile(filepath.Join(example, "schema.sql"))
	if err == nil {
		err = harness.Exec(url, string(schema))
	}
	if err != nil {
		return err
	}
	db, err := pgxpool.New(ctx, url)
	if err != nil {
		return err
	}
	defer db.Close()
	app := httptest.NewServer(application(db))
	defer app.Close()

	dir, err := os.MkdirTemp("", "rppm-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	config, err := harness.Rewrite(filepath.Join(example, "sidecar.yaml"),
		"127.0.0.1:5432/app", pg.Address+"/postgres", "http://127.0.0.1:3000", app.URL, ":8080", ":0", ":9191", ":0")
	if err == nil {
		err = harness.WriteFiles(dir, map[string]string{"sidecar.yaml": config})
	}
	if err != nil {
		return err
	}
	sidecar, err := harness.StartSidecar(binary, dir)
	if err != nil {
		return err
	}
	defer sidecar.Stop(syscall.SIGINT)

	front := "http://" + sidecar.Address["proxy"]
	if err := sendSteps(front); err != nil || !keep {
		return err
	}
	fmt.Printf("\nStill up. Try these, and end with Ctrl-C:\n  psql '%s'\n  curl -H 'x-user: ana' -d hello %s/projects/apollo/documents\n", url, front)
	<-ctx.Done()
	return nil
}

func sendSteps(front string) error {
	for _, step := range steps {
		method, path, _ := strings.Cut(step.request, " ")
		reply, err := harness.Call(method, front+path, step.body, "X-User", step.user)
		if err != nil {
			return err
		}
		fmt.Printf("%s  %-40s %d  %s\n", step.user, step.request, reply.Status, step.why)
		if reply.Status != step.status {
			return fmt.Errorf("expected %d, and got: %s", step.status, reply.Body)
		}
	}
	return nil
}
