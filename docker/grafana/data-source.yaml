apiVersion: 1
datasources:
  - name: Silverback
    uid: silverback
    type: prometheus
    access: proxy
    url: http://silverback:9480
    isDefault: true
    jsonData:
      timeInterval: 5s
