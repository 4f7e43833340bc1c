name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - uses: actions/setup-node@v4
        with:
          node-version: "22"
      - run: make js-check
      - run: make test
      - run: make wheel-check
      - run: make site-check  # in the runner's Chrome
      - uses: actions/upload-pages-artifact@v3
        with:
          path: build/site
  # To publish: choose "GitHub Actions" as the source in Settings > Pages, and set the
  # repository variable PUBLISH_SITE to true.
  publish:
    needs: test
    if: github.event_name == 'push' && github.ref == 'refs/heads/main' && vars.PUBLISH_SITE == 'true'
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    concurrency: pages
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v4
