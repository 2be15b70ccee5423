# ACM installs charts only from the repositories in this list. Add it to the ONAP flavour file of smo-install, with the
# address that you give to `make package`. The first two are the stock entries, which this list replaces.
policy:
  policy-clamp-ac-k8s-ppnt:
    repoList:
      helm:
        repos:
          - {repoName: kong, address: "https://charts.konghq.com"}
          - {repoName: bitnami, address: "https://charts.bitnami.com/bitnami"}
          - {repoName: local, address: "http://YOUR-HOST:18080"}
