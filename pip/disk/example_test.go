package disk_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/pip/disk"
)

// What one graph writes, the next one on the same folder finds.
func ExampleOpen() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "rppm-example")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(dir)

	model := pip.Model{Types: []string{"user", "doc"}, Labels: map[string][]string{"owns": {"user -> doc"}}}
	open := func() *pip.Graph {
		store, err := disk.Open(dir)
		if err != nil {
			log.Panic(err)
		}
		g, err := pip.Open(ctx, model, pip.Options{Store: store})
		if err != nil {
			log.Panic(err)
		}
		return g
	}

	first := open()
	if _, err := first.Write(ctx, []pip.Relationship{{From: "user:ana", Label: "owns", To: "doc:1"}}, nil); err != nil {
		log.Panic(err)
	}
	if err := first.Close(); err != nil { // this closes the store too
		log.Panic(err)
	}

	second := open()
	defer second.Close()
	page, err := second.Relationships(pip.Filter{}, pip.Relationship{}, 100)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(page)
	// Output: [user:ana owns doc:1]
}
